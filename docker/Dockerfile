# From the top of the repository:
#   docker build -f docker/Dockerfile -t chemotaxis .
#   docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" chemotaxis
ARG BASE=debian:13-slim
ARG MICROMAMBA=mambaorg/micromamba:2.9.0
FROM ${MICROMAMBA} AS micromamba
FROM ${BASE}

# Mesa draws the views in space with no display.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates libegl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home chemotaxis \
    && install --directory --mode 1777 /data /var/cache/chemotaxis

# DOLFINx brings the C compiler that the forms of each new model need.
# Without the override, conda takes libraries that need the processor of the machine that builds.
WORKDIR /opt/chemotaxis
COPY --from=micromamba /bin/micromamba /usr/local/bin/
COPY environment.yml ./
RUN CONDA_OVERRIDE_ARCHSPEC=x86_64 PIP_NO_CACHE_DIR=1 \
        micromamba create --yes --quiet --root-prefix /tmp/mamba --prefix /opt/conda --file environment.yml \
    && rm -rf /tmp/mamba /root/.cache

# Kernels for a generic processor stay warm on machines other than the one that built them.
ENV PATH=/opt/conda/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/var/cache/chemotaxis/numba \
    XDG_CACHE_HOME=/var/cache/chemotaxis \
    MPLCONFIGDIR=/var/cache/chemotaxis/matplotlib

COPY pyproject.toml README.md LICENSE ./
COPY chemotaxis_fenicsx chemotaxis_fenicsx
COPY demos demos
RUN pip install --no-cache-dir --no-index --no-build-isolation . \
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
