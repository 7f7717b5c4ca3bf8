"""The schemes of docs/method.md in dense NumPy. It shares no code with the package."""

from collections import Counter
from itertools import combinations
from math import factorial

import numpy as np


class Reference:
    def __init__(self, points, cells):
        self.points, self.cells, n = points, cells, len(points)
        self.mass, self.stiffness = np.zeros((n, n)), np.zeros((n, n))
        self.gradients, self.volumes = [], []
        corners = cells.shape[1]
        for cell in cells:
            sides = points[cell[1:]] - points[cell[0]]
            gradients = np.linalg.pinv(sides).T
            gradients = np.vstack([-gradients.sum(axis=0), gradients])
            volume = np.linalg.svdvals(sides).prod() / factorial(corners - 1)
            block = np.ix_(cell, cell)
            self.mass[block] += volume * (1 + np.eye(corners)) / (corners * (corners + 1))
            self.stiffness[block] += volume * gradients @ gradients.T
            self.gradients.append(gradients)
            self.volumes.append(volume)
        self.lumped, self.patch = self.mass.sum(axis=1), self.mass > 0
        facets = Counter(f for cell in cells for f in combinations(sorted(cell), corners - 1))
        self.boundary = np.isin(range(n), [f for f, count in facets.items() if count == 1])
        self.gamma = np.ones(n)
        for cell, gradients in zip(cells, self.gradients, strict=True):
            for i, gradient in zip(cell, gradients, strict=True):
                self.gamma[i] = max(self.gamma[i], *(points[self.patch[i]] - points[i]) @ gradient)

    def drift(self, c):
        """tau_ij = (phi_j grad c, grad phi_i)."""
        tau = np.zeros_like(self.mass)
        for cell, gradients, volume in zip(self.cells, self.gradients, self.volumes, strict=True):
            pull = gradients @ (c[cell] @ gradients)
            tau[np.ix_(cell, cell)] += volume / len(cell) * pull[:, None]
        return tau

    def artificial_diffusion(self, tau, diffusion):
        """The entries d_ij off the diagonal."""
        d = np.maximum(np.maximum(-tau, -tau.T), 0) + diffusion * np.maximum(self.stiffness, 0)
        return d - np.diag(d.diagonal())

    def bounds(self, u, d, boundary_bounds="positive", limiter_nu=None):
        """Q^- and Q^+."""
        lowest = np.where(self.patch, u, np.inf).min(axis=1)
        highest = np.where(self.patch, u, -np.inf).max(axis=1)
        gamma = self.gamma
        if boundary_bounds != "patch":
            radius = abs(np.where(self.patch, u - u[:, None], 0)).max(axis=1)
            mirrored = u - radius
            if boundary_bounds == "positive":
                mirrored = np.minimum(lowest, np.maximum(mirrored, 0))
            lowest = np.where(self.boundary, mirrored, lowest)
            highest = np.where(self.boundary, u + radius, highest)
            gamma = np.where(self.boundary, 1, gamma)
        q = gamma * (d.sum(axis=1) if limiter_nu is None else self.lumped / limiter_nu)
        return q * (lowest - u), q * (highest - u)

    def limited_fluxes(self, u, d, **rule):
        """a_ij f_ij."""
        f = d * (u[:, None] - u)
        sums = np.minimum(f, 0).sum(axis=1), np.maximum(f, 0).sum(axis=1)
        with np.errstate(all="ignore"):
            minus, plus = (
                np.where(p == 0, 1, np.minimum(1, q / p))
                for q, p in zip(self.bounds(u, d, **rule), sums, strict=True)
            )
        return f * np.where(f > 0, np.minimum.outer(plus, minus), np.minimum.outer(minus, plus))

    def step(self, u_old, c_old, k, mu, eta, chi, scheme, **rule):
        """Backward Euler, by the paper's iteration with the fluxes on the right side."""
        mass = self.mass if scheme == "galerkin" else np.diag(self.lumped)

        def solve(matrix, right, w, tau, diffusion):
            matrix = matrix + k * (diffusion * self.stiffness - tau)
            if scheme != "galerkin":
                d = self.artificial_diffusion(tau, diffusion)
                matrix = matrix - k * (d - np.diag(d.sum(axis=1)))
            if scheme == "afc":
                right = right + k * self.limited_fluxes(w, d, **rule).sum(axis=1)
            return np.linalg.solve(matrix, right)

        u, c = u_old, c_old
        for _ in range(500):
            before = np.array([u, c])
            c = solve((1 + k) * mass, mass @ (c_old + k * u), c, 0 * mass, eta)
            u = solve(mass, mass @ u_old, u, chi * self.drift(c), mu)
            if abs([u, c] - before).max() < 1e-13 * before.max():
                return u, c
        raise AssertionError("The reference did not converge.")


def reference_for(space):
    return Reference(space.tabulate_dof_coordinates(), space.dofmap.list)
