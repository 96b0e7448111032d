"""Mesh files as programs save them: the right solid, or an error that says what is damaged."""

import codecs
import io
import re
import struct
import warnings

import numpy as np
import pytest
import shapely
import trimesh
from cases import L_VERTICES
from hypothesis import given, settings
from hypothesis import strategies as st
from surfaces import CORNERS, CUBE, QUADS, assert_solid, together

import neumann_lib as nl
from neumann_lib.solver.geometry.mesh import formats, parsing
from neumann_lib.solver.geometry.mesh.formats import READERS
from neumann_lib.solver.geometry.mesh.solid import solid_of
from yardsticks import solids

ELL = solids.prism(shapely.Polygon(L_VERTICES), 1)


def as_saved(text):
    yield text.replace(b"\n", b"\r\n")
    yield text.replace(b"\n", b"\r")
    yield codecs.BOM_UTF8 + text
    yield text.decode().encode("utf-16")
    yield b"\n" + text.replace(b" ", b"\t").rstrip()


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply", "ply_ascii", "off"])
def test_files_as_they_are_saved(kind, tmp_path):
    suffix, options = kind[:3], {"encoding": "ascii"} if kind == "ply_ascii" else {}
    contents = trimesh.Trimesh(*ELL).export(file_type="ply" if options else kind, **options)
    contents = contents.encode() if isinstance(contents, str) else contents
    path = tmp_path / f"Träger 1.{suffix.upper()}"
    for variant in contents, *(as_saved(contents) if kind not in ("stl", "ply") else ()):
        path.write_bytes(variant)
        assert_solid(nl.Mesh(str(path)), 3, 14)
    for damaged in b"", contents[: len(contents) * 2 // 3], bytes(range(256)) * 9:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged|is open"):
            nl.Mesh(path)


def test_an_obj_file_with_seams_materials_and_quads(tmp_path):
    lines = ["# Würfel", "mtllib missing.mtl", *(f"v {x} {y} {z}" for x, y, z in CORNERS)]
    lines += [f"vt {k / 24} 0" for k in range(24)]
    for k, quad in enumerate(QUADS):
        lines += [f"usemtl paint{k % 2}", f"o side{k}"]
        lines.append("f " + " ".join(f"{v + 1}/{4 * k + j + 1}" for j, v in enumerate(quad)))
    (tmp_path / "cube.obj").write_text("\n".join(lines), "latin-1")
    assert_solid(nl.Mesh(tmp_path / "cube.obj"), 1, 6)


def rows(array, before="", after=""):
    return "".join(before + " ".join(map(str, row)) + after + "\n" for row in array)


def ply(encoding, vertices, faces, comment="plain", colours=False, edges=False, line_end="\n"):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment {comment}\nelement vertex {len(vertices)}\n"
        + rows("xyz", "property float ")
        + f"element face {len(faces)}\n{'property short group' * colours}\n".replace("\n\n", "\n")
        + "property list uchar int vertex_indices\n"
        + rows([["red"], ["green"], ["blue"]] * colours, "property uchar ")
        + "element edge 0\nproperty int vertex1\nproperty int vertex2\n" * edges
        + "end_header\n"
    )
    table = [[*[-7] * colours, len(f), *f, *[10, 13, 200] * colours] for f in faces]
    if encoding == "ascii":
        return (header + rows(vertices) + "\n" + rows(table)).encode("latin-1")
    order = "<" if "little" in encoding else ">"
    packed = b"".join(
        struct.pack(f"{order}{'h' * colours}B{len(face)}i{'3B' * colours}", *row)
        for face, row in zip(faces, table, strict=True)
    )
    body = vertices.astype(order + "f4").tobytes() + packed
    return header.replace("\n", line_end).encode("latin-1") + body


def off(vertices, faces, keyword="OFF"):
    counts = f"{keyword}\n{len(vertices)} {len(faces)} 0\n"
    return counts + rows(vertices) + rows([len(face), *face] for face in faces)


def text_stl(vertices, name):
    facets = (
        f"facet normal 0 0 0\nouter loop\n{rows(corners, 'vertex ')}endloop\nendfacet\n"
        for corners in vertices[CUBE]
    )
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n"


CAVITY, MIXED = CORNERS / 2 + 0.25, [*QUADS[1:], CUBE[0], CUBE[6]]
HOLLOW_STL = text_stl(CORNERS, "vertex_block") + text_stl(CAVITY, "normal")
FILES = {  # each with its volume and surface
    "relative.obj": (
        "".join(rows(v, "v ") + rows(CUBE - 8, "f ") for v in (CORNERS, CAVITY)),
        7 / 8,
        7.5,
    ),
    "remarks.obj": (
        "# C:\\parts\\\n" + rows(CORNERS, "  v ", " # a") + rows(CUBE + 1, " f ", " # b"),
        1,
        6,
    ),
    "remarks.off": ("OFF\n8 12 0\n" + rows(CORNERS) + "# faces\n" + rows(CUBE, "3 "), 1, 6),
    "names.stl": (HOLLOW_STL, 7 / 8, 7.5),
    "far.ply": (ply("ascii", 1.3 * CORNERS + [500000.1, 5000000.2, 0], CUBE), 1.3**3, 6 * 1.3**2),
    "mixed.ply": (ply("binary_little_endian", CORNERS, MIXED, "Würfel") + b"\n", 1, 6),
    "homogeneous.off": (off(np.c_[CORNERS, [1] * 8] * np.c_[2:10], QUADS, "4OFF"), 1, 6),
    "dimension.off": (off(np.c_[CORNERS, [0.5] * 8, CORNERS], MIXED, "N4nOFF\n3"), 8, 24),
}


@pytest.mark.parametrize("name", FILES)
def test_files_that_trimesh_alone_would_misread(name, tmp_path):
    contents, volume, surface = FILES[name]
    (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
    assert_solid(nl.Mesh(tmp_path / name), volume, surface, 1e-6)


def reflowed(array, per_line):
    words = np.ravel(array).tolist()
    return rows(words[k : k + per_line] for k in range(0, len(words), per_line))


BRICK, COUNTED = CORNERS * [1, 2, 13], np.c_[[4] * 6, QUADS]
OFF_LAYOUTS = {
    "no keyword": "# a brick\n8 6 12\n" + rows(BRICK) + rows(COUNTED),
    "two vertices": "OFF\n8 6 0\n" + reflowed(BRICK, 6) + rows(COUNTED, after=" 255 0 0"),
    "two faces": "OFF\n8 6\n" + rows(BRICK) + reflowed(COUNTED, 10),
    "broken faces": "OFF\n8 6 0\n" + rows(BRICK) + reflowed(COUNTED, 3),
    "as many lines as rows": "OFF\n8 6 0\n" + reflowed([*BRICK.flat, *COUNTED.flat], 4),
    "normals": "NOFF 8 6 0\n" + reflowed(np.c_[BRICK, CORNERS], 12) + rows(COUNTED),
    "one line": "OFF " + reflowed([8, 6, 0, *BRICK.flat, *COUNTED.flat], 99),
    "one number": reflowed([8, 6, 0, *BRICK.flat, *COUNTED.flat], 1),
    "unstated colours": "OFF\n8 6 0\n" + rows(BRICK, after=" 3 4 5") + rows(COUNTED),
}


@pytest.mark.parametrize("name", OFF_LAYOUTS)
def test_an_off_file_may_break_its_lines_anywhere_but_not_stop_early(name, tmp_path):
    path, text = tmp_path / "brick.off", OFF_LAYOUTS[name]
    path.write_text(text)
    assert_solid(nl.Mesh(path), 26, 82)
    for end in range(len(text.removesuffix(" 255 0 0\n").rstrip().removesuffix(".0"))):
        path.write_text(text[:end])
        with pytest.raises(ValueError, match="damaged"):
            solid_of(path, None)


@pytest.mark.parametrize(
    "padding", [bytes(50), b" " * 512, b"\xff" * 100, b"endsolid exported by a scanner\r\n" * 3]
)
def test_a_binary_stl_may_be_padded_but_not_miscounted(padding, tmp_path):
    hollow = trimesh.Trimesh(*together((CORNERS, CUBE), (CAVITY, CUBE))).export(file_type="stl")
    (path := tmp_path / "part.stl").write_bytes(hollow + padding)
    assert_solid(nl.Mesh(path), 7 / 8, 7.5)
    for count in 0, 12, 23, 99:
        path.write_bytes(hollow[:80] + struct.pack("<I", count) + hollow[84:] + padding)
        with pytest.raises(ValueError, match=f"damaged.*promises {count} triangles"):
            nl.Mesh(path)


def test_a_text_stl_that_stops_within_its_cavity_is_refused(tmp_path):
    (tmp_path / "part.stl").write_text(HOLLOW_STL[:-200])
    with pytest.raises(ValueError, match="damaged"):
        nl.Mesh(tmp_path / "part.stl")


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("faces", [QUADS, MIXED], ids=["quads", "mixed"])
@pytest.mark.parametrize(
    "layout", [{"colours": True}, {"edges": True}, {"line_end": "\r\n"}], ids=str
)
def test_layouts_of_ply_files(encoding, faces, layout, tmp_path):
    (tmp_path / "cube.ply").write_bytes(ply(encoding, 2 * CORNERS, faces, **layout))
    assert solid_of(tmp_path / "cube.ply", None).volume == pytest.approx(8)


PRISM = np.array([(x, y, z) for z in (0, 1) for x, y in L_VERTICES], float)
POLYGONS = [range(6, 12), [0, 1, 7, 6], [1, 2, 8], [2, 3, 9, 8], range(5, -1, -1), [1, 8, 7]]


@pytest.mark.parametrize(
    ("kind", "contents"),
    [
        (
            "stl",
            HOLLOW_STL.replace("vertex_block", "a").replace("solid normal", "solid b").encode(),
        ),
        ("off", off(CORNERS, MIXED).encode()),
        ("ply", ply("ascii", PRISM, POLYGONS).replace(b"\n\n", b"\n")),
        ("ply", ply("binary_little_endian", CORNERS, QUADS, edges=True)),
    ],
    ids=["stl", "off", "text ply", "binary ply"],
)
def test_triangles_keep_trimeshs_order_by_which_stored_checkpoints_know_them(kind, contents):
    vertices, triangles = READERS[kind](contents)
    theirs = trimesh.load_mesh(io.BytesIO(contents), kind, process=False).triangles
    assert np.array_equal(vertices[triangles], theirs)


def test_a_text_stl_is_read_in_pieces_and_counted_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "BYTES_AT_ONCE", 100)
    (path := tmp_path / "part.stl").write_text(HOLLOW_STL.upper())
    assert_solid(nl.Mesh(path), 7 / 8, 7.5)
    monkeypatch.setattr(parsing, "MAX_TRIANGLES", 23)
    monkeypatch.delattr(formats, "numbers_in")
    with pytest.raises(ValueError, match="24 triangles or more, and the limit is 23"):
        nl.Mesh(path)


def test_an_obj_file_that_stops_before_its_cavity_gets_a_warning(tmp_path):
    (path := tmp_path / "part.obj").write_text(
        rows([*CORNERS, *CAVITY], "v ") + rows(CUBE + 1, "f ")
    )
    with pytest.warns(UserWarning, match="may be cut short"):
        assert_solid(nl.Mesh(path), 1, 6)


def test_a_word_that_is_no_number_is_named(tmp_path):
    (path := tmp_path / "part.stl").write_text(text_stl(CAVITY, "part").replace(".", ","))
    with pytest.raises(ValueError, match="'0,25' in place of a number.*not a comma"):
        nl.Mesh(path)


@st.composite
def valid_files(draw):
    """A hollow box, whose cavity comes last: without it, what is left is still closed."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    faces = draw(st.sampled_from([CUBE, QUADS]))
    vertices, faces = together((CORNERS * 12.5, faces), (CAVITY * 12.5, faces[:, ::-1]))
    order = np.r_[rng.permutation(8), 8 + rng.permutation(8)]
    vertices, faces = vertices[order], np.argsort(order)[faces]
    layout = {"colours": draw(st.booleans()), "edges": draw(st.booleans())}
    exported = trimesh.Trimesh(vertices, faces, process=False).export
    return {
        "binary.stl": exported(file_type="stl"),
        "text.stl": exported(file_type="stl_ascii").encode(),
        "binary.ply": ply("binary_big_endian", vertices, faces, **layout),
        "text.ply": ply("ascii", vertices, faces, **layout),
        "text.off": off(vertices, faces).encode(),
        "text.obj": (rows(vertices, "v ") + rows(faces + 1, "f ")).encode(),
    }, rng


def volume_or_message(path, contents):
    """The message of an error or a warning must be in the user's terms."""
    path.write_bytes(contents)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return solid_of(path, None).volume
    except (ValueError, UserWarning) as error:
        message = str(error).replace(str(path), "")
        assert not re.search(r"Error|array|index|literal|convert|object|shape", message)
        assert re.search(r"(?i)export|repair|remesh|cut it out|use nl", message)
        return error


@settings(max_examples=10)  # each is six files
@given(valid_files())
def test_a_file_cut_at_any_byte_gives_the_same_solid_or_a_clear_error(tmp_path_factory, drawn):
    (files, rng), folder = drawn, tmp_path_factory.getbasetemp()
    for name, contents in files.items():
        whole = 12.5**3 * 7 / 8
        assert volume_or_message(folder / name, contents) == pytest.approx(whole)
        # Cuts near the end, and between lines, are the likeliest to leave a file that looks whole.
        line_ends = [found.end() for found in re.finditer(b"\n", contents)] or [0]
        ends = len(contents) - rng.integers(1, 12, 2), rng.integers(len(contents), size=2)
        for end in np.r_[*ends, rng.choice(line_ends, 2)]:
            found = volume_or_message(folder / name, contents[:end])
            if isinstance(found, UserWarning):  # whole lines of an OBJ file are a valid file
                assert name == "text.obj" and b"\n" in contents[end - 1 : end + 1]
            elif not isinstance(found, ValueError):
                assert found == pytest.approx(whole)


@settings(max_examples=10)  # each is six files
@given(valid_files())
def test_no_message_on_a_corrupted_file_is_about_python(tmp_path_factory, drawn):
    (files, rng), folder = drawn, tmp_path_factory.getbasetemp()
    for name, contents in files.items():
        corrupted = np.frombuffer(contents, np.uint8).copy()
        corrupted[rng.integers(len(contents), size=2)] = rng.choice([*b"\0\n -9ex\xff"], 2)
        found = volume_or_message(folder / name, corrupted.tobytes())
        assert isinstance(found, Exception) or found > 0
