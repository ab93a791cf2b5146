"""What mbcpp is timed against: RTKLIB's solver, a plain NumPy loop, and ESPRIT by a dense SVD."""

import time

import numpy as np
import pyrtklib
from scipy.linalg import hankel

LAMBDA = getattr(pyrtklib, "lambda")


def c_array(values):
    array = pyrtklib.Arr1Ddouble(np.size(values))
    for k, value in enumerate(np.ravel(values).tolist()):
        array[k] = value
    return array


def rtklib_arguments(floats, covariance, n_best):
    """The arguments of RTKLIB's `lambda`. `covariance` may be converted already."""
    n = len(floats)
    q = c_array(covariance) if isinstance(covariance, np.ndarray) else covariance
    return n, n_best, c_array(floats), q, pyrtklib.Arr1Ddouble(n * n_best), pyrtklib.Arr1Ddouble(n_best)


def rtklib_candidates(arguments):
    n, n_best, _, _, found, _ = arguments
    return np.rint([found[k] for k in range(n * n_best)]).reshape(n_best, n)


def _first_stage(bs_m, range_m, std_m):
    baseline, gap = bs_m[1:] - bs_m[0], range_m[1:] - range_m[0]
    sides = np.c_[0.5 * (np.sum(baseline**2, axis=1) - gap**2), -gap]
    a, b = np.linalg.lstsq(baseline / std_m[1:, None], sides / std_m[1:, None])[0].T
    roots = bs_m[0] + a + np.roots([b @ b - 1, 2 * a @ b, a @ a]).real[:, None] * b
    x = min(roots, key=lambda root: np.var(range_m - np.linalg.norm(bs_m - root, axis=1)))
    d = np.linalg.norm(x - bs_m, axis=1)
    design = np.c_[(x - bs_m) / d[:, None], np.ones(len(d))]
    return x + np.linalg.lstsq(design / std_m[:, None], (range_m - d) / std_m)[0][:2]


def numpy_two_stage(m):
    """Algorithm 1 in 2-D, epoch by epoch. Returns the positions, and the seconds spent outside argument conversion."""
    n_links = len(m) // len(m.epochs)
    wavelength = 299_792_458 / m.carrier_hz[:n_links]
    _, first, band = np.unique(wavelength, return_index=True, return_inverse=True)
    phase_columns = wavelength[:, None] * np.c_[np.eye(len(first))[band], np.delete(np.eye(n_links), first, axis=1)]
    constant, n_real = np.vstack([0 * phase_columns, phase_columns]), 3 + len(first)
    positions, start = [], time.perf_counter()
    for rows in np.arange(len(m)).reshape(-1, n_links):
        bs_m, y = m.bs_m[rows], np.r_[m.range_m[rows], m.phase_cycles[rows] * wavelength]
        std = np.r_[m.range_std_m[rows], m.phase_std_cycles[rows] * wavelength]
        x = _first_stage(bs_m, y[:n_links], std[:n_links])
        for _ in range(2):
            d = np.linalg.norm(x - bs_m, axis=1)
            geometry = np.c_[(x - bs_m) / d[:, None], np.ones(n_links)]
            design, residual = np.c_[np.tile(geometry, (2, 1)), constant] / std[:, None], (y - np.tile(d, 2)) / std
            q, r = np.linalg.qr(design)
            root = np.linalg.inv(r[n_real:, n_real:])
            floats, covariance = root @ (residual @ q)[n_real:], root @ root.T
            pause = time.perf_counter()
            arguments = rtklib_arguments(floats, covariance, 1)
            start += time.perf_counter() - pause
            LAMBDA(*arguments)
            pause = time.perf_counter()
            integers = rtklib_candidates(arguments)[0]
            start += time.perf_counter() - pause
            x = x + np.linalg.lstsq(design[:, :n_real], residual - design[:, n_real:] @ integers)[0][:2]
        positions.append(x)
    return np.array(positions), time.perf_counter() - start


def dense_esprit(response, n_paths):
    """The delays of one response, as fractions of 1/spacing."""
    rows = len(response) // 2
    u = np.linalg.svd(hankel(response[:rows], response[rows - 1 :]), full_matrices=False)[0][:, :n_paths]
    return np.sort(-np.angle(np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:])[0])) / (2 * np.pi) % 1)
