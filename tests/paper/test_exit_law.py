"""The tables of exits from a disc, against series and martingales."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import j1, jn_zeros

from neumann_lib.paper import exit_law


def assert_mean(samples, truth):
    assert abs(samples.mean() - truth) < 4 * samples.std() / np.sqrt(len(samples))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(exit_law, "_cached", exit_law._cached.__wrapped__)
    return tmp_path / "neumann_lib"


def test_simulated_exit_times_follow_the_series():
    rng = np.random.default_rng(1)
    tau = exit_law.simulate(rng.random((100_000, 1)), rng).durations
    assert_mean(tau, 1 / 2)
    assert_mean(tau**2, 3 / 8)
    for t in 0.1, 0.3, 1.0, 2.0:
        assert_mean(tau > t, exit_law.survival(t))
    assert np.sum(tau < 0.04) < 6  # the series expects 0.7


def test_exit_table_has_the_mean_time_and_the_conditional_green_function():
    tau, z = exit_law.exit_table()
    assert abs(tau.mean() - 1 / 2) < 1e-6  # a plain sample would be off by 3.5e-4
    assert np.abs(z).max() < 1 + 1e-6
    # E ∫ |B|^2k dt = 1 / 2(k + 1)², and B^k is a martingale that ends at 1.
    for k in 1, 2, 3:
        assert_mean(tau * np.abs(z[:, 0]) ** (2 * k), 0.5 / (k + 1) ** 2)
        assert_mean(tau * (z[:, 0] ** k).real, 0.5 / (k + 1) ** 2)
    assert abs(np.corrcoef(tau[1:], tau[:-1])[0, 1]) < 4e-3  # lanes read neighbouring rows


def test_stored_trajectories_are_brownian(cache):
    tau, z = exit_law.trajectory_table(20_000, 50)
    assert_mean(tau * np.mean(np.abs(z) ** 2, axis=1), 1 / 8)
    assert_mean(tau * z.real.mean(axis=1), 1 / 8)
    # Before T = 0.2: E ∫ |B|² dt = ∫ (2 E min(t, τ) - P(τ < t)) dt, as |B|² - 2t is a martingale.
    zeros, horizon = jn_zeros(0, 200), 0.2
    rates, amplitudes = zeros**2 / 2, 2 / (zeros * j1(zeros))
    truth = np.sum(amplitudes * (1 - 2 / rates) * (1 - np.exp(-rates * horizon)) / rates)
    share = np.clip(horizon / tau[:, None] * 50 - np.arange(50), 0, 1)
    assert_mean(tau * np.mean(share * np.abs(z) ** 2, axis=1), truth)


def test_cache_is_read_back_and_remade_when_damaged(cache, monkeypatch):
    first = exit_law.trajectory_table(200, 5)
    (file,) = cache.iterdir()
    good = file.read_bytes()
    middle = len(good) // 2
    for damaged in b"", good[:middle], good[:middle] + bytes(8) + good[middle + 8 :]:
        file.write_bytes(damaged)
        np.testing.assert_array_equal(exit_law.trajectory_table(200, 5).positions, first.positions)
    monkeypatch.setattr(exit_law, "simulate", None)
    np.testing.assert_array_equal(exit_law.trajectory_table(200, 5).positions, first.positions)


def test_tables_need_no_cache_folder(cache):
    cache.write_text("a file in the folder's place")
    assert exit_law.trajectory_table(200, 5).positions.shape == (200, 5)


@pytest.mark.parametrize("home", ["raises", "~", "/dev/null"])
def test_tables_are_made_afresh_where_there_is_no_home(home, cache, monkeypatch):
    def folder(name):
        if home == "raises":
            raise RuntimeError("Could not determine home directory.")
        return Path(home, ".cache", name)

    monkeypatch.setattr("platformdirs.user_cache_path", folder)
    monkeypatch.setattr("os.path.expanduser", lambda path: path)
    monkeypatch.chdir(cache.parent)
    assert exit_law.trajectory_table(200, 5).positions.shape == (200, 5)
    assert not list(cache.parent.iterdir())
