from pytest import approx  # noqa: PT013

from v2vd.core.estimator import Estimator
from v2vd.core.settings import Body


def test_a_fix_is_weighed_by_the_kalman_gain():
    estimator = Estimator(Body(), 0, front_m=10, sigma_m=2, speed_mps=0)
    estimator.update(15, 1)  # K = 4 / (4 + 1)
    assert (estimator.front_m, estimator.sigma_m) == approx((14, 1.2))


def test_an_exact_fix_is_taken_as_it_is():
    estimator = Estimator(Body(), 0, front_m=10, sigma_m=0, speed_mps=0)
    estimator.update(15, 0)
    assert (estimator.front_m, estimator.sigma_m) == (15, 0)


def test_fixes_never_average_to_less_than_the_receivers_sigma():
    estimator = Estimator(Body(), 0, front_m=0, sigma_m=0.1, speed_mps=0)
    for step in range(1, 1000):
        estimator.predict(step / 10, 0)
        estimator.update(0, 1.5)
        assert 1.5 <= estimator.sigma_m < 1.51


def test_with_no_fix_it_reckons_on_and_sigma_grows():
    estimator = Estimator(Body(accel_mps2=2, brake_mps2=4), 0, front_m=0, sigma_m=0.5, speed_mps=10)
    estimator.predict(2, 14)
    assert (estimator.front_m, estimator.sigma_m) == approx((24, 0.5 + 0.48 + 1))
