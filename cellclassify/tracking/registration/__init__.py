"""Registration follows each cell by aligning a template, which is its own mean image, with every frame.

It is used when cells move little between frames, because it is then both more precise and faster than
detecting them in every frame. `tracker` manages all the cells, and `cell` holds one of them. The compiled
modules `template` and `lucas_kanade` do the arithmetic.
"""
