"""Direct correlation with any small or sparse PSF, in any number of dimensions."""

from .jit import shared
from .separable import ROWS, row_starts, weigh_rows
from .tracing import Memory, Piece, Value, span


@shared
def apply_stencil(
    piece: Piece,
    source: Memory,
    out: Memory,
    shapes: tuple[Value, Value, Value],
    plane_starts: Memory,
    offsets: Memory,
    weights: Memory,
) -> None:
    """Weigh the source at flat `offsets`, for a range of groups of output rows.

    `source` is already extended, and ends in ``ROWS - 1`` spare rows where the last group of a
    plane is not full. `plane_starts` holds the offset in it of each output plane.
    """
    width_in, rows_out, width_out = shapes
    groups = (rows_out + ROWS - 1) // ROWS
    for group in span(piece.start, piece.stop):
        plane, row = group // groups, group % groups * ROWS
        at = row_starts((plane * rows_out + row) * width_out, width_out, rows_out - row)
        base = plane_starts[plane] + row * width_in
        weigh_rows(source[base:], offsets, weights, offsets.shape[0], width_out, out, at)
