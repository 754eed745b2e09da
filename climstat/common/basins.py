"""The outlines of the ocean basins, as (longitude, latitude). A basin is the sea within its outline.

An outline runs over land, and crosses water only at the boundaries that the manual states. Neighbours share
the line between them, so no cell is in two basins.
"""

Line = list[tuple[float, float]]

POLAR_CIRCLE = 66.56
#: The northern limit of the Southern Ocean, as in the Antarctic Treaty.
_SOUTH = -60.0

# fmt: off
#: From south to north.
_AMERICAS: Line = [
    (-67.27, _SOUTH), (-67.27, -55.98),  # Cape Horn
    (-68.6, -54.5), (-69.0, -53.0), (-70.0, -52.0),  # the Strait of Magellan
    (-71.5, -50), (-70, -40), (-68, -20), (-76, -5), (-76, 4), (-77.0, 7.3),
    (-77.3, 7.9), (-77.7, 8.5), (-78.3, 9.05), (-79.0, 9.3), (-79.6, 9.2), (-80.1, 8.9),  # Panama
    (-80.7, 8.6), (-81.5, 8.55), (-82.3, 8.7), (-83.2, 9.4), (-84.2, 10.2), (-85.0, 12.5), (-86.5, 14),
    (-90.5, 15), (-93, 16.8), (-95, 17.2), (-99, 19), (-104, 26), (-108, 35),
]
_AFRICA: Line = [(20, _SOUTH), (20, 10)]  # past Cape Agulhas
_AUSTRALIA_TO_ASIA: Line = [
    (146.9, _SOUTH), (146.9, -36),  # through Tasmania
    (134, -20), (131.3, -12.7), (126.5, -8.7),  # from Darwin to Timor
    (125.7, -8.8), (124.6, -8.3), (123, -8.4), (122, -8.65), (120.3, -8.6), (118.5, -8.6),  # Alor, Flores
    (117.3, -8.75), (116.3, -8.55), (115.2, -8.35), (114.2, -8.15),  # Sumbawa, Lombok, Bali
    (112.5, -7.9), (110, -7.4), (107.5, -7), (106.1, -6.3), (105.6, -5.6),  # Java, the Sunda Strait
    (104.5, -4.7), (102.5, -2), (102.8, 0.2), (103.5, 1.6),  # Sumatra, the Strait of Malacca's southern end
    (102.5, 2.8), (101.3, 5), (100.3, 6.7), (99.6, 7.9), (98.8, 9), (98.85, 10.2), (99, 11), (99.3, 12.3),
    (99.2, 14), (99, 20),
]

OUTLINES: dict[str, Line] = {
    "atlantic": [
        *_AMERICAS, (-78, 48), (-70, 53), (-64.7, 58.5),
        (-64.7, 60.3), (-64.9, 61.5), (-66.5, 62.1),  # Hudson Strait
        (-68, 62.8), (-70, 64), (-70, POLAR_CIRCLE), (15, POLAR_CIRCLE), (13, 63), (12.5, 60),
        (12.3, 57.6), (10.3, 57.55),  # the Kattegat
        (9.5, 56.3), (9.3, 54.5), (10, 53), (5, 47), (0, 44), (-4, 40),
        (-5.6, 36.5), (-5.6, 35.5),  # the Strait of Gibraltar
        (-4, 32), *_AFRICA[::-1],
    ],
    "indian": [
        *_AFRICA, (38, 9), (42.5, 12),
        (43.1, 12.5), (43.6, 12.8),  # Bab el Mandeb
        (45, 16), (55, 22), (56.15, 25.5),
        (56.25, 26.2), (56.6, 27.4),  # the Strait of Hormuz
        (60, 30), (90, 30), *_AUSTRALIA_TO_ASIA[::-1],
    ],
    "pacific": [
        *_AUSTRALIA_TO_ASIA, (105, 35), (120, 55), (150, 64), (160, POLAR_CIRCLE),
        (205, POLAR_CIRCLE), (220, 64), (240, 55), *((lon + 360, lat) for lon, lat in _AMERICAS[::-1]),
    ],
    "southern": [(0, -90), (0, _SOUTH), (360, _SOUTH), (360, -90)],
}
# fmt: on
