# From the top of the repository:
#   docker build -f docker/Dockerfile -t chemotaxis .
#   docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" chemotaxis
ARG BASE=debian:13-slim
FROM ${BASE}

# FEniCSx compiles the forms of each new model, so the compiler stays.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home chemotaxis \
    && install --directory --mode 1777 /data /var/cache/chemotaxis

# Kernels for a generic processor stay warm on machines other than the one that built them.
ENV PATH=/opt/venv/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/var/cache/chemotaxis/numba \
    XDG_CACHE_HOME=/var/cache/chemotaxis \
    MPLCONFIGDIR=/var/cache/chemotaxis/matplotlib

WORKDIR /opt/chemotaxis
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY chemotaxis_fenicsx chemotaxis_fenicsx
COPY demos demos
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint constraints.txt ".[dolfinx]" \
    && rm -rf build chemotaxis_fenicsx *.egg-info \
    && chmod -R a+rX .

USER chemotaxis
WORKDIR /data
# The caches are left writable, so that any --user can add to them.
RUN for case in gaussian volume_filling ball pattern maze; do \
        chemotaxis run $case --cells 4 --set time.end=1e-3 --out /tmp/warm/$case || exit; \
    done \
    && rm -rf /tmp/warm \
    && chmod -R a+rwX /var/cache/chemotaxis/*

CMD ["mpirun", "-n", "2", "python", "/opt/chemotaxis/demos/run.py"]
