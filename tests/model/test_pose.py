import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import random_poses

from vlcbo import InputError, Pose
from vlcbo.model.pose import angles_from_normal, normal_from_angles, rotation_matrix


def test_rotation_is_scipys_intrinsic_zxy():
    angles = np.random.default_rng(0).uniform(-180, 180, (50, 3))
    expected = Rotation.from_euler("ZXY", angles, degrees=True).as_matrix()
    np.testing.assert_allclose(rotation_matrix(*angles.T), expected, atol=1e-14)


def test_azimuth_counts_from_the_device_x_axis():
    np.testing.assert_allclose(normal_from_angles(90, [0, 90]), np.eye(3)[:2], atol=1e-15)
    np.testing.assert_allclose(angles_from_normal(normal_from_angles(20, 300)), (20, 300))
    assert angles_from_normal(np.array([-0.0, 0.0, 1.0])) == (0, 0)


def test_arguments_broadcast_and_heading_follows_yaw():
    pose = Pose(np.ones((4, 1, 3)), yaw_deg=[0, 10], pitch_deg=30)
    assert pose.shape == pose.pitch_deg.shape == (4, 2)
    assert pose[3, 1].heading_deg == 100
    assert pose[..., 0].shape == (4,)
    assert Pose((1, 1, 1), 5, heading_deg=7).heading_deg == 7


def test_a_batch_has_a_length_and_one_pose_has_none():
    assert [pose.yaw_deg for pose in Pose((1, 1, 1), [3, 4])] == [3, 4]
    with pytest.raises(TypeError, match="no length"):
        list(Pose((1, 1, 1)))


def test_a_pose_keeps_its_own_copy():
    position = random_poses(0, 2).position_m.copy()
    pose = Pose(position)
    position[:] = -1
    assert (pose.position_m >= 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((1, 2),), "position_m.*3 entries"),
        (((1, np.nan, 1),), r"position_m\[1\] = nan"),
        (((1, 1, 1), "north"), "yaw_deg = 'north' must be numeric"),
        ((np.ones((4, 3)), np.zeros(5)), r"position_m \(4,\), yaw_deg \(5,\)"),
        (([[1, 1, 1], [1, 1]],), "different lengths"),
    ],
)
def test_bad_poses_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Pose(*arguments)


def test_from_rotation_inverts_scipy_even_when_upright():
    angles = np.random.default_rng(1).uniform((-180, -90, -180), (180, 90, 180), (60, 3))
    angles[:6, 1] = 90, -90, 90 - 1e-7, 90 - 1e-9, 120, 180
    turns = Rotation.from_euler("ZXY", angles, degrees=True)
    pose = Pose.from_rotation((1, 2, 1), turns)
    np.testing.assert_allclose(pose.rotation, turns.as_matrix(), atol=1e-8)
    found = np.column_stack([pose.yaw_deg, pose.pitch_deg, pose.roll_deg])
    np.testing.assert_allclose(found[6:], angles[6:], atol=1e-9)
    assert (pose.heading_deg == pose.yaw_deg + 90).all()
    grid = Pose.from_rotation((1, 2, 1), turns.as_matrix().reshape(6, 10, 3, 3).round(3), 7)
    assert (grid.shape, grid.heading_deg[5, 9]) == ((6, 10), 7)
    assert Pose.from_rotation((1, 2, 1), turns[9]).shape == ()


@pytest.mark.parametrize("rotation", [np.diag([1, 1, -1]), 2 * np.eye(3), (0, 0, 0, 1), "ZXY"])
def test_from_rotation_refuses_what_is_no_rotation(rotation):
    with pytest.raises(InputError, match="rotation"):
        Pose.from_rotation((1, 2, 1), rotation)
