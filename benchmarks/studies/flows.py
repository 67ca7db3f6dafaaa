"""Chaotic models with nonlocal, nonlinear sensors."""

from functools import cached_property

import numpy as np


def runge_kutta(rate, x, h, steps):
    for _ in range(steps):
        a = rate(x)
        b = rate(x + h / 2 * a)
        c = rate(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c))
    return x


def around(x):
    """The sum of each site's two neighbours on a ring."""
    return np.roll(x, 1, -1) + np.roll(x, -1, -1)


def far_sensors(sites, count, width):
    """The weights of sensors that each feel a whole ring."""
    apart = abs(np.arange(sites) - np.arange(count)[:, None] * sites / count)
    weights = 1 / (1 + (np.minimum(apart, sites - apart) / width) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


class Problem:
    """A subclass gives `step` and `read`, for any number of rows.

    The prior is a state on the attractor, plus `width` times the climate's anomalies. The truth is
    a draw from it.
    """

    size: int
    cycles: int
    noise: float

    def __init__(self, width):
        self.width = width

    @cached_property
    def climate(self):
        state, states = np.random.default_rng(0).standard_normal(self.size), []
        state -= state.mean()
        for _ in range(1100):
            states.append(state := self.step(state))
        states = np.array(states[300::4])
        return state, (states - states.mean(axis=0)) / np.sqrt(len(states) - 1)

    def draw(self, count, rng):
        centre, anomalies = self.climate
        return centre + self.width * rng.standard_normal((count, len(anomalies))) @ anomalies


class Kolmogorov(Problem):
    """The vorticity of a forced Navier-Stokes flow on a periodic square, with 16 pressure taps."""

    cycles, noise = 100, 0.02

    def __init__(self, width, side=32):
        self.width, self.side, self.size = width, side, side**2
        self.kx, self.ky = np.fft.fftfreq(side, 1 / side)[:, None], np.fft.rfftfreq(side, 1 / side)
        self.k2 = self.kx**2 + self.ky**2
        self.inverse = (self.k2 > 0) / np.maximum(self.k2, 1)
        self.kept = (abs(self.kx) < side / 3) & (self.ky < side / 3) & (self.k2 > 0)
        self.force = np.fft.rfft2(
            np.tile(-4 * np.cos(8 * np.pi * np.arange(side) / side), (side, 1))
        )
        i, j = np.mgrid[:4, :4].reshape(2, -1)
        self.taps = (8 * i + 2 * j + 1) % 32 * side // 32, (8 * j + 3 * i + 2) % 32 * side // 32

    def spectrum(self, x):
        return np.fft.rfft2(x.reshape(*x.shape[:-1], self.side, self.side)) * self.kept

    def rate(self, w):
        back, stream = np.fft.irfft2, w * self.inverse
        carried = back(1j * self.ky * stream) * back(1j * self.kx * w) - back(
            1j * self.kx * stream
        ) * back(1j * self.ky * w)
        return self.force - np.fft.rfft2(carried) * self.kept - self.k2 * w / 40

    def step(self, x):
        steps = self.side // 8
        return np.fft.irfft2(runge_kutta(self.rate, self.spectrum(x), 0.2 / steps, steps)).reshape(
            x.shape
        )

    def read(self, x):
        back, stream = np.fft.irfft2, self.spectrum(x) * self.inverse
        source = 2 * (
            back(self.kx**2 * stream) * back(self.ky**2 * stream)
            - back(self.kx * self.ky * stream) ** 2
        )
        return back(-np.fft.rfft2(source) * self.inverse)[..., self.taps[0], self.taps[1]]


class Kuramoto(Problem):
    """Kuramoto-Sivashinsky on a length of 32 pi. 16 sensors read the p of p - 16 p'' = u²."""

    size, cycles, noise = 128, 200, 0.02
    k = np.fft.rfftfreq(128, 1 / 8)

    def step(self, x):
        half, h = np.exp(0.125 * (self.k**2 - self.k**4)), 0.25
        rate = lambda v: -0.5j * self.k * np.fft.rfft(np.fft.irfft(v) ** 2)  # noqa: E731
        v = np.fft.rfft(x)
        for _ in range(4):  # Runge-Kutta steps with an integrating factor
            a = rate(v)
            b = rate(half * (v + h / 2 * a))
            c = rate(half * v + h / 2 * b)
            d = rate(half**2 * v + h * half * c)
            v = half**2 * v + h / 6 * (half**2 * a + 2 * half * (b + c) + d)
        return np.fft.irfft(v)

    def read(self, x):
        return np.fft.irfft(np.fft.rfft(x**2) / (1 + 16 * self.k**2))[..., ::8]


class Lorenz(Problem):
    """Lorenz 96, read by 14 sensors that each feel x + x² / 10 from afar."""

    size, cycles, noise = 40, 200, 0.1
    apart = abs(np.arange(40) - np.arange(14)[:, None] * 40 / 14)
    reach = 1 / (1 + np.minimum(apart, 40 - apart) ** 2)

    def rate(self, x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    def step(self, x):
        return runge_kutta(self.rate, x, 0.05, 2)

    def read(self, x):
        return (x + x**2 / 10) @ self.reach.T


class ShuffledLorenz(Lorenz):
    """The same with its sites in a random order, so that neighbours in the state mean nothing."""

    order = np.random.default_rng(0).permutation(40)

    def step(self, x):
        return super().step(x[..., np.argsort(self.order)])[..., self.order]

    def read(self, x):
        return super().read(x[..., np.argsort(self.order)])


class Ginzburg(Problem):
    """The complex Ginzburg-Landau equation. The state has the real parts, and then the others."""

    size, cycles, noise = 128, 150, 0.02
    k = np.fft.fftfreq(64, 1 / 64) * 2 * np.pi / 50
    reach = far_sensors(64, 16, 2)

    def step(self, x):
        a, growth = x[..., :64] + 1j * x[..., 64:], np.exp(0.1 * (1 - (1 + 2j) * self.k**2))
        for _ in range(4):
            a = np.fft.ifft(np.fft.fft(a) * growth)
            a = a * (1 + 0.2 * abs(a) ** 2) ** (-0.5 + 0.6j)
        return np.concatenate([a.real, a.imag], axis=-1)

    def read(self, x):
        return (x[..., :64] + x[..., 64:] ** 2 / 2) @ self.reach.T


class Brusselator(Problem):
    """Two chemicals on a ring of 48 cells, in turn in the state. 12 sensors feel their product."""

    size, cycles, noise = 96, 150, 0.05
    apart = abs(np.arange(48) - np.arange(12)[:, None] * 4)
    reach = np.exp(-np.minimum(apart, 48 - apart) / 2) / 4

    def rate(self, x):
        u, v = 2 + x[..., ::2] / 4, 2.75 + x[..., 1::2] / 4
        bend = around(u) - 2 * u
        rates = 2 - 6.5 * u + u * u * v + 0.5 * bend, 5.5 * u - u * u * v
        return 4 * np.stack(rates, axis=-1).reshape(x.shape)

    def step(self, x):
        return runge_kutta(self.rate, x, 0.1, 5)

    def read(self, x):
        return ((2 + x[..., ::2] / 4) * (2.75 + x[..., 1::2] / 4)) @ self.reach.T


class Lorenz63(Problem):
    """Three components, read so seldom that an error turns between two readings."""

    size, cycles, noise = 3, 200, 1.0

    def rate(self, x):
        a, b, c = np.moveaxis(x, -1, 0)
        return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], axis=-1)

    def step(self, x):
        return runge_kutta(self.rate, x, 0.03, 6)

    def read(self, x):
        return np.stack([x[..., 0] + x[..., 2] / 3, np.hypot(x[..., 1], x[..., 2])], axis=-1)


class SmoothLorenz(Problem):
    """Lorenz's model II of 2005. Its short waves are hardly damped, and no sensor sees them."""

    size, cycles, noise = 90, 150, 0.2
    reach = far_sensors(90, 12, 2)

    def rate(self, x):
        w = (x + around(x)) / 3
        y = np.roll(w, 3, -1) * np.roll(x, -3, -1)
        return -np.roll(w, 6, -1) * np.roll(w, 3, -1) + (y + around(y)) / 3 - x + 10

    def step(self, x):
        return runge_kutta(self.rate, x, 0.025, 2)

    def read(self, x):
        return np.hypot(x + 4, 3) @ self.reach.T


class TwoScales(Problem):
    """Lorenz 96 with 6 slow sites, which are read, and 24 fast ones, whose errors saturate."""

    size, cycles, noise = 30, 150, 0.05
    reach = far_sensors(6, 6, 0.7)

    def rate(self, z):
        x, y, roll = z[..., :6], z[..., 6:], np.roll
        drag = y.reshape(*y.shape[:-1], 6, 4).sum(axis=-1)
        slow = (roll(x, -1, -1) - roll(x, 2, -1)) * roll(x, 1, -1) - x + 10 - drag
        fast = 20 * (roll(y, 1, -1) - roll(y, -2, -1)) * roll(y, -1, -1) - 2 * y
        return np.concatenate([slow, fast + 0.2 * np.repeat(x, 4, -1)], axis=-1)

    def step(self, x):
        return runge_kutta(self.rate, x, 0.025, 3)

    def read(self, z):
        return (z[..., :6] + z[..., :6] ** 2 / 20) @ self.reach.T


class Lorenz84(Problem):
    """A ring of ten cells of Lorenz's model of 1984. With 20 members, every tuned rival is lost."""

    size, cycles, noise = 30, 150, 0.05
    apart = abs(np.arange(10) - np.arange(8)[:, None] * 1.25)
    reach = 1 / (1 + np.minimum(apart, 10 - apart) ** 2)

    def rate(self, state):
        x, y, z = np.split(state, 3, axis=-1)
        wind = 2 - y * y - z * z - 0.25 * x + 0.1 * (np.roll(x, 1, -1) - x)
        wave = 1 + x * y - 4 * x * z - y + 0.1 * (np.roll(y, 1, -1) - y)
        return np.concatenate([wind, wave, 4 * x * y + x * z - z], axis=-1)

    def step(self, x):
        return runge_kutta(self.rate, x, 0.05, 4)

    def read(self, x):
        return (x[..., 10:20] + 0.3 * x[..., :10] ** 2) @ self.reach.T


class Benney(Problem):
    """Kuramoto-Sivashinsky with dispersion, read by sensors that saturate."""

    size, cycles, noise = 96, 150, 0.01
    k, reach = np.fft.rfftfreq(96, 70 / 96) * 2 * np.pi, far_sensors(96, 14, 2)
    linear = k**2 - k**4 + 0.12j * k**3

    def rate(self, v):
        return -0.5j * self.k * np.fft.rfft(np.fft.irfft(v) ** 2)

    def step(self, x):
        v, growth, h = np.fft.rfft(x), np.exp(0.125 * self.linear), 0.125
        for _ in range(12):  # Heun's steps with an integrating factor
            a = self.rate(v)
            v = growth * (v + h / 2 * a) + h / 2 * self.rate(growth * (v + h * a))
        return np.fft.irfft(v)

    def read(self, x):
        return np.tanh(x / 2) @ self.reach.T


# No setting of the hybrid was chosen on the families from here on.


class Network(Problem):
    """A chaotic network of 60 neurons with random links, so that no two are neighbours."""

    size, cycles, noise = 60, 150, 0.03
    links = np.random.default_rng(5).standard_normal((60, 60)) * 3.5 / 60**0.5
    taps = np.random.default_rng(4).standard_normal((8, 60)) * 2 / 60**0.5

    def step(self, x):
        return runge_kutta(lambda x: np.tanh(x) @ self.links.T - x, x, 0.4, 2)

    def read(self, x):
        return np.tanh(x / 2) @ self.taps.T


class Rossler(Problem):
    """Twelve Rössler oscillators on a ring. Their third components come in bursts."""

    size, cycles, noise = 36, 150, 0.1
    reach = far_sensors(12, 8, 0.7)

    def rate(self, state):
        x, y, z = np.split(state, 3, axis=-1)
        rates = 0.05 * (around(x) - 2 * x) - y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)
        return np.concatenate(rates, axis=-1)

    def step(self, x):
        return runge_kutta(self.rate, x, 0.08, 5)

    def read(self, x):
        return (x[..., :12] + x[..., 12:24] ** 2 / 20) @ self.reach.T


class MackeyGlass(Problem):
    """A delay equation. The state is the last 60 values, and two sensors read the newest."""

    size, cycles, noise = 60, 200, 0.02

    def step(self, x):
        for _ in range(6):
            old, last = 1 + x[..., :1] / 4, 1 + x[..., -1:] / 4
            new = last + 0.5 * (0.2 * old / (1 + old**10) - 0.1 * last)
            x = np.concatenate([x[..., 1:], 4 * (new - 1)], axis=-1)
        return x

    def read(self, x):
        return np.stack([np.exp(x[..., -1] / 3), x[..., -20:].mean(axis=-1)], axis=-1)


class Nikolaevskiy(Benney):
    """Short waves that drive long ones, which are neutral."""

    k = np.fft.rfftfreq(96, 60 / 96) * 2 * np.pi
    linear = k**2 * (0.4 - (1 - k**2) ** 2)
