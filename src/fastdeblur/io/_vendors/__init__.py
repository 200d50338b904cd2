"""The formats of microscopes' makers. Each module lists a file's scenes, and `scenes` makes an image of one."""
