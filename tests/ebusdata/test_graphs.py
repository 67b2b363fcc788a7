import numpy as np
import pytest

from ebusdata.graphs import tree_path


def test_a_path_is_read_from_its_tree_and_an_unreached_vertex_is_an_error():
    predecessors = np.array([2, -9999, 1, -9999])
    assert tree_path(predecessors, 1, 0).tolist() == [1, 2, 0]
    with pytest.raises(RuntimeError, match="Vertex 3"):
        tree_path(predecessors, 1, 3)
