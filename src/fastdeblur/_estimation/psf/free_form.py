"""Which searches for a kernel of any shape are run, on which copies of the photograph, and which result is accepted."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from fastdeblur._estimation.psf.candidates import Candidate, Found, candidates
from fastdeblur._estimation.psf.evidence import Reference
from fastdeblur._estimation.psf.grey import Photograph
from fastdeblur._estimation.psf.kernels import enlarged, reach, trimmed
from fastdeblur._estimation.psf.outcome import Blur, Outcome, Refusal
from fastdeblur._estimation.psf.patches import LEAST_SIDE
from fastdeblur._estimation.psf.searches import BOLD, CHECK, FURTHER, PLAIN, Search, Windows

#: From this shorter side on, a blur may be much wider than the part that was found, so a smaller copy is tried too.
_LARGE_COPY = 1000
#: A smaller copy's kernel has less detail. It replaces an accepted one only if it reaches so many times as far.
_MUCH_WIDER = 1.5
#: A kernel that reaches less far in a copy has been refused in the larger image, which showed it better.
_LEAST_REACH_IN_COPY = 7

# Fitted by the study "psf-verdict".
#: The least log-odds of a kernel that is accepted. It is above 0, since a worse result is worse than a refusal.
_LEAST_LOG_ODDS = 0.5
#: That in a smaller copy, where chance agreement is more common.
_LEAST_LOG_ODDS_IN_COPY = 1.5
#: An acceptable kernel of the plain search has the finest detail, so another must pass it by these log-odds.
_ADVANTAGE_OF_PLAIN = 1.0
#: The plain search needs no others if it has these log-odds by its check alone, whose coarse kernel understates them.
_CONFIRMING_LOG_ODDS = 0.25


def free_form_blur(photograph: Photograph, linear: Photograph | None, size: int | None, workers: int) -> Outcome:
    """The blur of a photograph. Its ``linear`` light, if that is known, adds a candidate and takes none away."""
    windows = Windows.of(photograph.shortest_side, size)
    plain_finds = []
    for view in (photograph,) if linear is None else (linear, photograph):
        found = Found(PLAIN.kernel(view, windows.usual, workers), windows.usual)
        if _is_confirmed(found, view, workers):
            return _blur_of(found, shrinkage=1)
        plain_finds.append(found)

    *in_linear_light, plain = plain_finds
    found_here = scored_candidates(photograph, windows, workers, plain, in_linear_light)
    refusal = Refusal.SHARP if plain.is_sharp and not found_here else Refusal.UNRELIABLE
    best = _best(found_here, _LEAST_LOG_ODDS, plain_finds)
    blur = None if best is None else _blur_of(best.found, shrinkage=1)

    # A smaller copy has a smaller blur and less noise, in windows that cover more of the scene.
    copy, shrinkage = photograph, 1
    while _needs_smaller_copy(copy.shortest_side, windows, blur, size and size // shrinkage):
        copy, shrinkage = copy.halved(), 2 * shrinkage
        windows = Windows.of(copy.shortest_side, size and size // shrinkage, is_copy=True)
        scored = scored_candidates(copy, windows, workers)
        wide = [each for each in scored if reach(each.found.core.kernel) >= _LEAST_REACH_IN_COPY]
        rival = _best(wide, _LEAST_LOG_ODDS_IN_COPY)
        if rival is None:
            continue
        wider = _blur_of(rival.found, shrinkage)
        if best is None or blur is None or _replaces(wider, blur, is_likelier=rival.log_odds > best.log_odds):
            best, blur = rival, wider
    return blur or refusal


def scored_candidates(
    photograph: Photograph, windows: Windows, workers: int, plain: Found | None = None, extra: Sequence[Found] = ()
) -> list[Candidate]:
    """The blurs that all searches find. ``plain`` is that search's result if it is known, and ``extra`` are others."""
    if plain is None:
        (plain,) = _run([PLAIN], photograph, windows, workers)
    others = _run(BOLD, photograph, windows, workers)
    if all(found.is_sharp for found in (plain, *others)):
        return []
    others += _run(FURTHER, photograph, windows, workers)

    reference = Reference.of(photograph, workers)
    scored: list[Candidate] = []
    # What is faint in a plain search's kernel is mostly real, so its core is no candidate.
    for found in (plain, *extra):
        scored += candidates(found, others, reference, with_core=False)
    for found in others:
        rest = [each for each in (plain, *others) if each is not found]
        scored += candidates(found, rest, reference, with_core=True)
    return scored


def _run(searches: Sequence[Search], photograph: Photograph, windows: Windows, workers: int) -> list[Found]:
    threads = min(workers, len(searches))

    def find(search: Search) -> Found:
        window = search.window(windows)
        return Found(search.kernel(photograph, window, workers // threads), window)

    if threads == 1:
        return [find(search) for search in searches]
    with ThreadPoolExecutor(threads, "fastdeblur") as pool:
        return list(pool.map(find, searches))


def _is_confirmed(found: Found, photograph: Photograph, workers: int) -> bool:
    """Whether the plain search's kernel is beyond doubt, by a second opinion that costs little."""
    if found.is_sharp or found.is_cut_off:
        return False
    opinion = CHECK.first_kernel(CHECK.pyramid(photograph, found.window), found.window, workers)
    scored = candidates(found, [Found(opinion, found.window)], Reference.of(photograph, workers), with_core=False)
    return any(candidate.log_odds >= _CONFIRMING_LOG_ODDS for candidate in scored)


def _best(scored: Sequence[Candidate], least_log_odds: float, plain_finds: Sequence[Found] = ()) -> Candidate | None:
    """The likeliest acceptable candidate; but if that is cut off, the likeliest that fits within a wider window."""

    def rank(candidate: Candidate) -> float:
        return candidate.log_odds + _ADVANTAGE_OF_PLAIN * (candidate.found in plain_finds)

    def is_acceptable(candidate: Candidate) -> bool:
        if candidate.found in plain_finds:  # six opinions need not give it better odds than its check alone
            return candidate.log_odds >= _CONFIRMING_LOG_ODDS
        return candidate.log_odds >= least_log_odds

    acceptable = [candidate for candidate in scored if is_acceptable(candidate)]
    best = max(acceptable, key=rank, default=None)
    if best is None or not best.found.is_cut_off:
        return best
    wider = [each for each in acceptable if each.found.window > best.found.window and not each.found.is_cut_off]
    return max(wider, key=rank, default=best)


def _needs_smaller_copy(side: int, windows: Windows, blur: Blur | None, size: int | None) -> bool:
    """Windows grow to a third of the image, and to half of it for a blur that is cut off; but never beyond ``size``."""
    if side // 2 < LEAST_SIDE or (size is not None and size <= windows.widest + 1):
        return False
    if blur is None:
        return windows.widest + 1 < side // 3
    if blur.is_cut_off:
        return windows.widest + 1 < side // 2
    return side >= _LARGE_COPY


def _replaces(wider: Blur, blur: Blur, is_likelier: bool) -> bool:
    return is_likelier and (blur.is_cut_off or reach(wider.kernel) >= _MUCH_WIDER * reach(blur.kernel))


def _blur_of(found: Found, shrinkage: int) -> Blur:
    """The kernel in the pixels of the photograph, from a copy that is so many times smaller."""
    kernel = trimmed(found.kernel)
    if shrinkage > 1:
        kernel = enlarged(kernel, shrinkage, shrinkage * (len(kernel) // 2 + 1) - 1)
    return Blur(kernel, shrinkage * found.window, found.is_cut_off)
