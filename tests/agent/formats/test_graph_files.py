import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from agent.formats.feeds import robot_inputs
from agent.formats.inputs import read_dataset
from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.inputs import Measurement
from tests.agent.formats import samples
from tests.agent.formats.samples import INFORMATION, assert_same, edge_line, save, spaced

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"


@pytest.fixture
def read(tmp_path):
    return lambda content, robots=3: read_dataset(save(tmp_path / "map.g2o", content), robots)


@pytest.mark.parametrize("planar", [True, False])
def test_weights_follow_the_benchmarks(read, planar):
    table, matrix = read(samples.g2o(planar)).graph.measurements, INFORMATION[planar]
    size = 2 if planar else 3
    kappa = matrix[2, 2] if planar else 1.5 / np.trace(np.linalg.inv(matrix[3:, 3:]))
    assert table.tau == pytest.approx(size / np.trace(np.linalg.inv(matrix[:size, :size])))
    assert table.kappa == pytest.approx(kappa)


def shuffled(content):
    lines = content.splitlines()
    random.Random(1).shuffle(lines)
    return "\n".join(lines)


def backwards(planar, every):
    return "\n".join(
        edge_line(i, j, step, planar) if at % every else edge_line(j, i, pose.inverse(step), planar)
        for at, (i, j, step) in enumerate(samples.edges(planar))
    )


VARIANTS = {
    "shuffled": lambda planar: shuffled(samples.g2o(planar)),
    "decimal commas": lambda planar: samples.g2o(planar).replace(".", ","),
    "no vertices": lambda planar: re.sub("VERTEX.*\n", "", samples.g2o(planar)),
    "fix": lambda planar: f"FIX 0\n{samples.g2o(planar)}",
    "trailing comments": lambda planar: samples.g2o(planar).replace("\n", " # 1 2\n"),
    "gaps": lambda planar: samples.g2o(planar, lambda index: 7 + index**3),
    "keys": lambda planar: samples.g2o(planar, lambda index: samples.key("x", index)),
    "huge ids": lambda planar: samples.g2o(planar, lambda index: 2**60 + index),
    "all backwards": lambda planar: backwards(planar, 1),
    "half backwards": lambda planar: backwards(planar, 2),
}


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(read, planar, variant):
    assert_same(read(VARIANTS[variant](planar)), read(samples.g2o(planar)))


def test_a_closure_keeps_its_direction_when_odometry_runs_forwards(read):
    table = read(samples.g2o() + edge_line(10, 5, np.eye(4))).graph.measurements
    assert (10, 5) in zip(table.source, table.target, strict=True)


def test_a_file_written_wholly_backwards_keeps_its_contrary_closure(read):
    step = samples.true_poses()[3]
    mirrored = read(f"{backwards(False, 1)}\n{edge_line(5, 10, pose.inverse(step))}")
    assert_same(mirrored, read(samples.g2o() + edge_line(10, 5, step)))
    assert "16 of the 16 measurements are turned" in mirrored.notes[0]


def test_closures_stay_forwards_when_only_the_odometry_is_backwards(read):
    lines = backwards(False, 1).splitlines()[:11] + samples.g2o().splitlines()[-4:]
    assert_same(read("\n".join(lines)), read(samples.g2o()))


def test_rounded_quaternions_are_normalised(read):
    rounded = read(re.sub(r"(\.\d{3})\d+(?![\de])", r"\1", samples.g2o()))
    assert_same(rounded, read(samples.g2o()), tolerance=5e-3)
    assert np.linalg.det(rounded.graph.measurements.source_T_target) == pytest.approx(1)


def test_toro_has_its_own_order_of_information(read):
    entries = INFORMATION[True][[0, 0, 1, 2, 0, 1], [0, 1, 1, 2, 2, 2]]
    toro = "\n".join(
        f"EDGE2 {i} {j} {spaced(pose.to_xy_yaw(step), entries)}"
        for i, j, step in samples.edges(planar=True)
    )
    dataset, clean = read(f"VERTEX2 0 0 0 0\n{toro}"), read(samples.g2o(planar=True))
    assert_same(dataset, clean)
    assert np.array_equal(dataset.information, clean.information)


def test_toro_in_3d_has_roll_pitch_and_yaw(read):
    table = read("EDGE3 0 1 1 2 3 0.1 0.2 0.3", None).graph.measurements
    roll, pitch, yaw = Rotation.from_rotvec(np.diag([0.1, 0.2, 0.3])).as_matrix()
    assert table.source_T_target[0] == pytest.approx(pose.from_parts(yaw @ pitch @ roll, [1, 2, 3]))
    assert (table.tau[0], table.kappa[0]) == (1.0, 0.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("EDGE_SE2 1 2 1 0 0 1 0", "expected 11 numbers, found 7; is it cut short"),
        ("EDGE_SE2", "found 0"),
        ("EDGE_S", "cut short"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1 9", "found 12"),
        ("EDGE_SE2 1 2 nan 0 0 1 0 0 1 0 1", "'nan' is not a finite number"),
        ("EDGE_SE2 1 2 1e999 0 0 1 0 0 1 0 1", "not a finite number"),
        ("EDGE_SE2 1 2 1e30 0 0 1 0 0 1 0 1", "beyond"),
        ("EDGE_SE2 1 2 1,000.5 0 0 1 0 0 1 0 1", "'1,000.5' is not a number"),
        ("EDGE_SE2 1 2.5 1 0 0 1 0 0 1 0 1", "'2.5' is not an id"),
        ("EDGE_SE2 1 -2 1 0 0 1 0 0 1 0 1", "'-2' is not an id"),
        (f"EDGE_SE2 1 {2**63} 1 0 0 1 0 0 1 0 1", "is not an id"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "joins a keyframe to itself"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 0", "rotation weight is zero or negative"),
        ("EDGE_SE2 1 2 1 0 0 -1 0 0 -1 0 1", "translation weight is zero or negative"),
        ("EDGE_SE2 1 2 1 0 0 1 5 0 1 0 1", "translation weight is zero or negative"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "is 3D, but line 1 is 2D"),
        ("hello world", "'hello' is not a g2o or TORO tag"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(read, line, cause):
    with pytest.raises(BadInput, match=rf"map\.g2o, line 3: .*{cause}"):
        read(f"{EDGE}\n{line}", None)


def test_a_zero_quaternion_is_refused(read):
    with pytest.raises(BadInput, match="line 1: the quaternion's length is not 1"):
        read(edge_line(0, 1, np.eye(4)).replace(" 1.0 10.5", " 0.0 10.5"))


@pytest.mark.parametrize("content", ["", "# nothing\n", "VERTEX_SE2 0 0 0 0\n"])
def test_a_file_needs_a_measurement(read, content):
    with pytest.raises(BadInput, match=r"has no .*measurements"):
        read(content)


def test_landmarks_and_priors_are_named_and_left_out(read):
    dataset = read(f"{EDGE}VERTEX_XY 5 1 1\nVERTEX_XY 6 1 1\nEDGE_PRIOR_SE2 0 0 0 0", None)
    assert dataset.graph.ids.tolist() == [0, 1]
    assert re.search(r"line 2 and 1 more \(3\): VERTEX_XY left out.*landmarks", dataset.notes[0])
    assert re.search("line 4: EDGE_PRIOR_SE2 left out.*priors", dataset.notes[1])


def trusted_pairs(dataset):
    table = dataset.graph.by_row[dataset.graph.measurements.trusted]
    return list(zip(table.source.tolist(), table.target.tolist(), strict=True))


def test_odometry_is_trusted_across_a_cut_and_a_false_closure_beside_it_is_not(read):
    false = edge_line(4, 5, pose.from_xy_yaw([-3, 2, 2.0]))
    clean = read(samples.g2o())
    assert trusted_pairs(clean) == samples.PAIRS[:11]
    for content in (f"{false}\n{samples.g2o()}", samples.g2o() + false):
        table, odometry = read(content).graph.measurements, clean.graph.measurements
        kept = table.source_T_target[table.trusted]
        assert np.array_equal(kept, odometry.source_T_target[odometry.trusted])


def test_repeats_in_one_file_all_count_and_are_numbered(read):
    inputs = [item for _, item in robot_inputs(read(EDGE * 3, 2), "r0")]
    assert [item.copy for item in inputs if isinstance(item, Measurement)] == [0, 1, 2]
    assert inputs[1] == Measurement(0, 1, (1.0, 0.0, 0.0), 1.0, 1.0, None, "r1", trusted=True)


SOURCES = {"a.g2o": samples.g2o(), "a.csv": samples.csv(), "a.txt": samples.tum()}


@settings(max_examples=150)
@given(
    st.sampled_from(list(SOURCES)),
    st.integers(0, 1500),
    st.integers(0, 30),
    st.text('0123456789-+.,;e \t\n"#_xn\xa0\u0663\x0c', max_size=6),
)
def test_any_damage_gives_a_dataset_or_a_message(tmp_path_factory, name, start, length, inserted):
    damaged = SOURCES[name][:start] + inserted + SOURCES[name][start + length :]
    try:
        graph = read_dataset(save(tmp_path_factory.getbasetemp() / name, damaged)).graph
    except BadInput as error:
        assert name in str(error)
    else:
        assert np.isfinite(graph.costs(pose.identity(len(graph.ids)))).all()
