"""Whether a JPEG's scan holds the codes of all its blocks, found from the codes' lengths alone.

The procedures are those of ITU-T T.81, annexes F and G, without the values. A unit is the standard's minimum coded
unit, and an interval is the run of units between two restart markers.
"""
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memchr, memcpy, memmove, memset

cdef extern from * nogil:
    """
    #if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    #define from_big_endian(word) (word)
    #else
    #define from_big_endian(word) __builtin_bswap64(word)
    #endif
    """
    uint64_t from_big_endian(uint64_t word)
    int count_ones "__builtin_popcountll"(uint64_t word)

cdef enum:  # the codings of a scan
    SEQUENTIAL, FIRST_DC, REFINED_DC, FIRST_AC, REFINED_AC

cdef enum:  # what is found, from the best to the worst
    WHOLE, SPARE_DATA, ENDS_EARLY, BAD_CODE, BAD_RESTART

cdef enum:
    WINDOW = 12  # so many bits are looked up at once
    LONGEST_CODE = 16
    COEFFICIENTS = 64
    SIXTEEN_ZEROS = 15  # the run that a symbol of size 0 has if it does not end the block
    ENDS_BLOCK = 128
    FIRST_RESTART = 0xD0
    STRETCH = 16384
    LONGEST_UNIT = 2600  # the bytes of 10 blocks whose codes and values are all of the greatest length, and some more
    LONGEST_GROUP = 19  # three of these fit into the bits of one look
    LEAST_SPARE = 16  # fewer bytes than this after an interval's last code are passed over


cdef struct Table:
    # For each value of the window: the length of the code that begins it, or 0 if that is longer; and its symbol.
    uint8_t[1 << WINDOW] length
    uint8_t[1 << WINDOW] symbol
    # For all the sequential AC codes that the window holds: their bits with those of their values, and above the
    # eighth bit the coefficients that they cover. An end of block counts as one, and adds ENDS_BLOCK.
    uint16_t[1 << WINDOW] group
    const uint8_t* definition


cdef struct Source:
    # An interval's bytes that are still to come, and a stretch of those before them without the stuffed zeros.
    const uint8_t* place
    const uint8_t* stop
    Py_ssize_t filled
    uint8_t[STRETCH + LONGEST_UNIT] plain


cdef struct Bits:
    const uint8_t* plain
    size_t place
    bint has_bad_code


cdef void _prepare(Table* table, const uint8_t* definition, bint with_groups) noexcept nogil:
    """A definition is the number of codes of each length, and then their symbols."""
    cdef int length, span, _k, filled = 0
    cdef const uint8_t* symbol = definition + LONGEST_CODE
    table.definition = definition
    memset(table.length, 0, 1 << WINDOW)
    for length in range(1, WINDOW + 1):
        span = 1 << (WINDOW - length)
        for _k in range(definition[length - 1]):
            if filled + span <= 1 << WINDOW:
                memset(&table.length[filled], length, span)
                memset(&table.symbol[filled], symbol[0], span)
                filled += span
            symbol += 1
    if with_groups:
        _prepare_groups(table)


cdef void _prepare_groups(Table* table) noexcept nogil:
    cdef int window, used, covered, rest, run, size
    for window in range(1 << WINDOW):
        used = covered = 0
        while used < WINDOW and covered < COEFFICIENTS:
            rest = (window << used) & ((1 << WINDOW) - 1)
            if table.length[rest] == 0 or used + table.length[rest] > WINDOW:
                break
            run, size = table.symbol[rest] >> 4, table.symbol[rest] & 15
            if used + table.length[rest] + size > LONGEST_GROUP:
                break
            used += table.length[rest] + size
            covered += run + 1 if size or run == SIXTEEN_ZEROS else 1 + ENDS_BLOCK
        if used == 0:  # no block has room for so many, so the code is taken alone
            covered = ENDS_BLOCK - 1
        table.group[window] = used | covered << 8


cdef void _refill(Source* source, Py_ssize_t used) noexcept nogil:
    """Drop so many bytes of the stretch, and add the next. Zeros follow them. A byte 0xFF stands as 0xFF 0x00."""
    cdef const uint8_t* found
    cdef Py_ssize_t count
    source.filled -= used
    memmove(source.plain, &source.plain[used], source.filled)
    while source.place < source.stop and source.filled < STRETCH:
        count = min(source.stop - source.place, STRETCH - source.filled)
        found = <const uint8_t*>memchr(source.place, 0xFF, count)
        if found != NULL:
            count = found - source.place + 1
        memcpy(&source.plain[source.filled], source.place, count)
        source.filled += count
        source.place += count
        if found != NULL:
            while source.place < source.stop and source.place[0] == 0xFF:
                source.place += 1
            source.place += source.place < source.stop
    memset(&source.plain[source.filled], 0, LONGEST_UNIT)


cdef inline uint64_t _look(const Bits* bits) noexcept nogil:
    """At least the next 57 bits, from the top down."""
    cdef uint64_t word
    memcpy(&word, bits.plain + (bits.place >> 3), 8)
    return from_big_endian(word) << (bits.place & 7)


cdef inline int _symbol(Bits* bits, const Table* table) noexcept nogil:
    cdef uint64_t word = _look(bits)
    cdef int length, code, window = word >> (64 - WINDOW), first = 0, before = 0
    if table.length[window]:
        bits.place += table.length[window]
        return table.symbol[window]
    for length in range(1, LONGEST_CODE + 1):
        code = word >> (64 - length)
        if first <= code < first + table.definition[length - 1]:
            bits.place += length
            return table.definition[LONGEST_CODE + before + code - first]
        before += table.definition[length - 1]
        first = 2 * (first + table.definition[length - 1])
    bits.has_bad_code = True
    return 0


cdef inline void _first_dc(Bits* bits, const Table* table) noexcept nogil:
    """The size 16, which only lossless coding has, comes without a value."""
    cdef int size = _symbol(bits, table) & 15
    bits.place += size


cdef inline void _sequential_ac(Bits* bits, const Table* table) noexcept nogil:
    cdef int group, symbol, _step, k = 1
    cdef uint64_t word
    while k < COEFFICIENTS:
        word = _look(bits)
        for _step in range(3):
            group = table.group[word >> (64 - WINDOW)]
            if k + ((group >> 8) & (ENDS_BLOCK - 1)) > COEFFICIENTS:
                symbol = _symbol(bits, table)
                bits.place += symbol & 15
                k += (symbol >> 4) + 1 if symbol & 15 or symbol >> 4 == SIXTEEN_ZEROS else ENDS_BLOCK
                break
            word <<= group & 63
            bits.place += group & 63
            k += group >> 8
            if k >= COEFFICIENTS:
                break


cdef inline int _ended_blocks(Bits* bits, int run) noexcept nogil:
    """How many blocks an end of band stands for, with the one in hand."""
    cdef int count = (1 << run) + <int>(_look(bits) >> 1 >> (63 - run))
    bits.place += run
    return count


cdef inline int _first_ac(Bits* bits, const Table* table, int k, int last, uint64_t* nonzero) noexcept nogil:
    """Marks the coefficients that get a value, and returns how many of the next blocks have no code."""
    cdef int symbol, run, size
    while k <= last:
        symbol = _symbol(bits, table)
        run, size = symbol >> 4, symbol & 15
        if size == 0 and run != SIXTEEN_ZEROS:
            return _ended_blocks(bits, run) - 1
        k += run
        bits.place += size
        nonzero[0] |= <uint64_t>(size != 0) << min(k, COEFFICIENTS - 1)
        k += 1
    return 0


cdef inline int _refined_ac(Bits* bits, const Table* table, uint64_t band, uint64_t* nonzero) noexcept nogil:
    """The same. Runs count only zeros, and each other coefficient that is passed has a bit of correction."""
    cdef int symbol, run, size, _k, ended = 1
    cdef uint64_t zeros, target, passed
    while band:
        symbol = _symbol(bits, table)
        run, size = symbol >> 4, symbol & 15
        if size == 0 and run != SIXTEEN_ZEROS:
            ended = _ended_blocks(bits, run)
            break
        zeros = band & ~nonzero[0]
        for _k in range(run):
            zeros &= zeros - 1
        target = zeros & (~zeros + 1)
        passed = band & (target | (target - 1))
        bits.place += (size != 0) + count_ones(passed & nonzero[0])
        if size:
            nonzero[0] |= target
        band ^= passed
    bits.place += count_ones(band & nonzero[0])
    return ended - 1


cdef struct Scan:
    int coding, first, last
    Py_ssize_t blocks
    const uint8_t* choices
    const Table* tables


cdef int _walk_interval(const Scan* scan, const uint8_t* start, const uint8_t* stop, Py_ssize_t units,
                        uint64_t* nonzero) noexcept nogil:
    cdef Source source
    cdef Bits bits
    cdef uint64_t band = (~<uint64_t>0 << scan.first) & (~<uint64_t>0 >> (COEFFICIENTS - 1 - scan.last))
    cdef const Table* ac = &scan.tables[scan.choices[1]]
    cdef Py_ssize_t unit, block, k
    cdef int ended = 0
    source.place, source.stop, source.filled = start, stop, 0
    bits.plain, bits.place, bits.has_bad_code = &source.plain[0], 0, False
    _refill(&source, 0)
    for unit in range(units):
        if scan.coding == SEQUENTIAL or scan.coding == FIRST_DC:
            for block in range(scan.blocks):
                _first_dc(&bits, &scan.tables[scan.choices[2 * block]])
                if scan.coding == SEQUENTIAL:
                    _sequential_ac(&bits, &scan.tables[scan.choices[2 * block + 1]])
        elif scan.coding == REFINED_DC:
            bits.place += scan.blocks
        elif ended:
            ended -= 1
            if scan.coding == REFINED_AC:
                bits.place += count_ones(band & nonzero[unit])
        elif scan.coding == FIRST_AC:
            ended = _first_ac(&bits, ac, scan.first, scan.last, &nonzero[unit])
        else:
            ended = _refined_ac(&bits, ac, band, &nonzero[unit])
        if bits.place > <size_t>(8 * source.filled):
            return ENDS_EARLY
        if bits.has_bad_code:
            return BAD_CODE
        if source.place < source.stop and bits.place > <size_t>(8 * (source.filled - LONGEST_UNIT)):
            _refill(&source, bits.place >> 3)
            bits.place &= 7

    if bits.place + 8 * LEAST_SPARE <= <size_t>(8 * source.filled):
        for k in range(1, LEAST_SPARE + 1):
            if stop[-k]:  # zeros are padding
                return SPARE_DATA
    return WHOLE


cdef Py_ssize_t _next_marker(const uint8_t* data, Py_ssize_t place, Py_ssize_t stop) noexcept nogil:
    """The place of the next marker's second byte, or `stop`. Any number of bytes 0xFF may precede it."""
    cdef const uint8_t* found
    while place < stop:
        found = <const uint8_t*>memchr(data + place, 0xFF, stop - place)
        if found == NULL:
            break
        place = found - data + 1
        if place < stop and data[place] != 0 and data[place] != 0xFF:
            return place
    return stop


def end_of_scan(const uint8_t[::1] data, Py_ssize_t start):
    """Where the first marker from `start` on begins that is no restart; -1 if there is none."""
    cdef Py_ssize_t n = data.shape[0], place
    with nogil:
        place = _next_marker(&data[0], start, n)
        while place < n and FIRST_RESTART <= data[place] < FIRST_RESTART + 8:
            place = _next_marker(&data[0], place, n)
    return place - 1 if place < n else -1


def walk(const uint8_t[::1] data, int coding, const uint8_t[:, ::1] definitions, const uint8_t[:, ::1] choices,
         Py_ssize_t units, Py_ssize_t interval, int first, int last, uint64_t[::1] nonzero):
    """Pass over the codes of one scan, which is all of `data`, and return what was found.

    `definitions` has a row of 272 bytes for each table, with at most 256 codes. `choices` has a row for each block of a
    unit, of which there are at most 10: the numbers of its DC table and its AC table. `interval` is the units between
    restarts. A progressive scan of AC codes covers the coefficients `first` to `last`, and `nonzero` then has a word
    for each block, whose bits tell which coefficients have a value so far.
    """
    cdef Table* tables = <Table*>malloc(definitions.shape[0] * sizeof(Table))
    if tables == NULL:
        raise MemoryError
    cdef Scan scan = Scan(coding, first, last, choices.shape[0], &choices[0, 0], tables)
    cdef const uint8_t* start = &data[0]
    cdef Py_ssize_t number, block, marker, stop, place = 0, n = data.shape[0]
    cdef bint is_ac
    cdef int found = WHOLE
    with nogil:
        for number in range(definitions.shape[0]):
            is_ac = False
            for block in range(choices.shape[0]):
                is_ac |= choices[block, 1] == number
            _prepare(&tables[number], &definitions[number, 0], is_ac and coding == SEQUENTIAL)

        for number in range((units + interval - 1) // interval):
            if number and place <= n and start[place - 1] != FIRST_RESTART + (number - 1) % 8:
                found = BAD_RESTART
                break
            place = min(place, n)
            marker = stop = _next_marker(start, place, n)
            while stop > place and start[stop - 1] == 0xFF:
                stop -= 1
            found = max(found, _walk_interval(&scan, start + place, start + stop,
                                              min(interval, units - number * interval),
                                              &nonzero[number * interval if coding >= FIRST_AC else 0]))
            if found > SPARE_DATA:
                break
            place = marker + 1
    free(tables)
    return found
