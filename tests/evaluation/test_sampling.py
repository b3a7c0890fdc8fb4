from mrrecon.evaluation.sampling import random_lines, random_points


def test_random_patterns_have_their_acceleration_and_a_full_centre(rng):
    lines, points = random_lines(99, 3, 10, rng), random_points((45, 60), 5, 10, rng)
    assert (lines.sum(), points.sum()) == (33, 540)
    assert lines[44:54].all()
    assert points[17:27, 25:35].all()
