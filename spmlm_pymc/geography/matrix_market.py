"""A parser of Matrix Market files. SciPy's crashes the process on some damaged ones, and reads "0,5" as 0."""

import re

import numpy as np
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc.geography.words import Malformed, Word, as_count, as_weight, lines_of, quote

_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (real|double|[a-z-]*integer|pattern) (general|symmetric)"
)


def parse_matrix_market(text: str) -> sparse.csr_array:
    """A banner, a line of sizes, then a line "row column weight" for each link, or one for each cell of an array."""
    lines = lines_of(text)
    line, words = next(lines, (1, [""]))
    if not (banner := _BANNER.fullmatch(" ".join(words).lower())):
        raise Malformed(
            line, f"expected a line like '%%MatrixMarket matrix coordinate real general', not {quote(words)}"
        )
    listed, symmetric = banner[1] == "coordinate", banner[3] == "symmetric"
    (start, words), *body = [row for row in lines if row[1][0][0] != "%"] or [(line, [""])]
    sizes = [as_count(Word(start, word), "the matrix's size") for word in words]
    if len(sizes) != 2 + listed or not 0 < (size := sizes[0]) == sizes[1]:
        raise Malformed(start, f"expected the sizes of a square matrix, but found {quote(words)}")
    count = sizes[2] if listed else size * (size + 1) // 2 if symmetric else size**2
    if len(body) != count:
        raise Malformed(start, f"the sizes promise {count:,} values, and {len(body):,} lines follow")
    require_memory(200 * size, f"A matrix of {size:,} areas", "Check the file's line of sizes.")

    width = 2 * listed + (banner[2] != "pattern")
    places, values = np.zeros((count, 2), dtype=np.intp), np.ones(count)
    for i, (line, words) in enumerate(body):
        if len(words) != width:
            raise Malformed(line, f"expected {width} numbers, but found {quote(words)}")
        if listed:
            places[i] = pair = [as_count(Word(line, word), "a row or column") - 1 for word in words[:2]]
            if min(pair) < 0 or max(pair) >= size:
                raise Malformed(line, f"rows and columns are numbered from 1 to {size:,}, not {quote(words[:2])}")
        if banner[2] != "pattern":
            values[i] = as_weight(Word(line, words[-1]))
    # An array runs column by column, and a symmetric one starts each column at the diagonal.
    rows, columns = places.T if listed else np.triu_indices(size, 0 if symmetric else -size)[::-1]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    return matrix + matrix.T - sparse.diags_array(matrix.diagonal()) if symmetric else matrix
