"""Sizes past which input is refused as a slip, before any memory is taken."""

OCCASIONS = 20_000  # below the spreadsheet serial number of any date since 1955
DETECTOR_OCCASIONS = 50_000_000
DETECTIONS = 20_000_000
FILE_BYTES = 4_000_000_000  # of a compressed file, once unpacked
CELLS = 2_000_000
SLOTS = 500_000  # M times the number of sessions
ALLELES = 500  # at one locus, whose genotypes are about half the square of that
SAMPLE_GENOTYPES = 100_000_000  # samples times the possible genotypes of all loci
BUFFER_TO_ARRAY = 50  # a buffer over the detector array's diagonal, unless spacing= is given
HABITAT_PIXELS = 25_000_000
HABITAT_EDGES = 400_000  # between pixels of habitat and others, along a raster's rows
