"""Abaqus decks. The expected values follow from the keyword reference."""

import numpy as np
import pytest

from bsrcontrol import MeshError

from samples import Read, save

NODES = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
TILE = NODES + "*Element, type=CPS4\n1,1,2,3,4\n"
EDGES = "*Surface, name=East\n1, S2\n*Surface, name=West\n1, S4\n"
SOLIDS = {
    "C3D4": ("000 100 010 001", "123 142 243 341"),
    "C3D6": ("000 100 010 001 101 011", "123 465 1254 2365 3146"),
    "C3D8R": ("000 100 110 010 001 101 111 011", "1234 5876 1562 2673 3784 4851"),
}


def assembly(part, *positions, rest=""):
    instances = "".join(
        f"*Instance, name=I{k}, part=p\n{position}\n*End Instance\n"
        for k, position in enumerate(positions, 1)
    )
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=A\n{instances}{rest}*End Assembly\n"


@pytest.fixture
def read(folder):
    return lambda text: Read(save(folder / "a.inp", text))


def test_an_instance_is_moved_and_then_turned(read):
    box = read(assembly(TILE, "2., 0., 0.\n1.,0.,0., 1.,0.,5., 90.")).box
    assert box.tolist() == [[0, 1], [1, 2]]


def test_a_system_turns_the_nodes_after_it(read):
    assert read("*System\n5,0,0, 5,1,0\n" + TILE).box.tolist() == [[4, 0], [5, 1]]


def test_sets_belong_to_their_instance(read):
    rest = "*Elset, elset=Far, instance=I2\n1,\n*Nset, nset=End\nI2.2, i2.3\n"
    mesh = read(assembly(TILE + EDGES, "", "3,0,0", rest=rest))
    assert mesh.cell_tags == pytest.approx({"Far": 1, "I1": 1, "I2": 1})
    assert {name: box[0][0] for name, box in mesh.side_tags.items()} == {
        "I1.East": 1, "I1.West": 0, "I2.East": 4, "I2.West": 3, "End": 4,
    }  # fmt: skip


def test_touching_instances_are_joined_only_by_a_tie(read, caplog):
    tie = "*Tie, name=T\nI1.East, I2.West\n"
    assert len(read(assembly(TILE + EDGES, "", "1,0,0", rest=tie)).points) == 6
    assert "without a *TIE" not in caplog.text
    assert len(read(assembly(TILE + EDGES, "", "1,0,0")).points) == 8
    assert "I1 and I2 touch without a *TIE" in caplog.text
    with pytest.raises(MeshError, match="nodes do not match"):
        read(assembly(TILE + EDGES, "", "1,0.5,0", rest=tie))


@pytest.mark.parametrize("kind", SOLIDS)
def test_the_faces_of_solids(read, kind):
    corners, faces = (text.split() for text in SOLIDS[kind])
    # Sheared, so that no two faces have the same box.
    x = np.array([list(c) for c in corners], float) @ [[7, 1, 2], [3, 8, -1], [-2, -4, 9]]
    deck = "*Node\n" + "".join(f"{k},{a},{b},{c}\n" for k, (a, b, c) in enumerate(x, 1))
    deck += f"*Element, type={kind}\n1," + ",\n".join(map(str, range(1, len(x) + 1))) + "\n"
    expected = {}
    for k, face in enumerate(faces, 1):
        deck += f"*Surface, name=F{k}\n1, S{k}\n"
        own = x[[int(node) - 1 for node in face]]
        expected[f"F{k}"] = [own.min(axis=0).tolist(), own.max(axis=0).tolist()]
    assert read(deck).side_tags == expected


def test_data_in_other_files(folder, read):
    save(folder / "my nodes.txt", "1,0,0\n** a comment\n2,2.D0,0\n3,2,1\n4,0,1\n")
    save(folder / "cells.inc", "*ELEMENT,\n TYPE=DC2D4, ELSET=All\n1,1,2,3,4\n")
    deck = '*Node, input="my nodes.txt"\n*Include, input=.\\cells.inc\n'
    assert read(deck).cell_tags == pytest.approx({"All": 2})


def test_generated_elements_and_the_nodes_of_a_set(read):
    deck = "*Node\n" + "".join(f"{10 * y + x + 1},{x},{y}\n" for y, x in np.ndindex(3, 4))
    deck += "*Element, type=CPS4\n1,1,2,12,11\n*Elgen, elset=All\n1, 3,1,1, 2,10,100\n"
    deck += "*Elset, elset=Corner\n103\n*Nset, nset=Tip, elset=corner\n"
    mesh = read(deck)
    assert mesh.cell_tags == pytest.approx({"All": 6, "Corner": 1})
    assert mesh.side_tags == {"Tip": [[2, 1], [3, 2]]}


def test_an_element_set_is_numbered_by_its_place(read):
    deck = TILE + "*Elset, elset=_S, internal\n1\n*Surface, name=S\n_S, S1\n*Elset, elset=B\n1\n"
    assert list(map(str, read(deck).domain.cell_groups)) == ["2 (B)"]


@pytest.mark.parametrize(
    ("deck", "notice"),
    [
        (TILE + "*Element, type=MASS\n9,1\n", "type MASS are left out"),
        (TILE + "*Node\n9,5,5\n*Element, type=B21\n7,3,9\n", "such as 7, lie off the cells"),
        (TILE + "*MPC\nTIE,1,2\n", "*MPC is ignored"),
        (f"*Part, name=Q\n{TILE}*End Part\n{assembly(TILE, '')}", "left out: Q"),
    ],
    ids=["mass", "beam", "constraint", "part"],
)
def test_what_is_left_out_is_named(read, caplog, deck, notice):
    assert read(deck).measure == pytest.approx(1)
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*Ngen\n1,4\n", "NGEN is not supported"),
        ("*Elcopy, old set=A\n", "ELCOPY is not supported"),
        ("*Node, system=S\n9,1,2,3\n", "SYSTEM=S is not supported"),
        ("*Element, type=U1\n2,1,2\n", "type U1 are not supported"),
        ("*Element, type=SC8R, offset=10\n2,1,2,3,4\n", "OFFSET is not supported"),
        ("*Element, type=CPS4\n2,1,2,3", "does not have 4 nodes"),
        ("*Element, type=CPS3\n2,1,2,9\n", "element 2 refers to a node"),
        ("*Element, type=CPS3\n1,1,2,3\n", "element 1 is defined twice"),
        ("*Node\n2,5,5\n", "node 2 is defined twice"),
        ("*Elset, elset=A\nB\n", "B is used, but not defined"),
        ("*Include, input=gone.inp\n", "gone.inp is missing"),
        ("*Include, input=a.inp\n", "included without end"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(read, more, cause):
    with pytest.raises(MeshError, match=cause):
        read(TILE + more)
