# docker build -t mfgpetsc .
# mkdir -p results
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/results" mfgpetsc
# docker run --rm mfgpetsc scripts/test
FROM debian:trixie

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates gcc git libc6-dev libopenblas0-pthread openmpi-bin \
        python3-petsc4py python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 mfg \
    && install -d -o mfg -g mfg /opt/mfgpetsc /results

USER mfg
WORKDIR /opt/mfgpetsc
ENV PATH=/opt/mfgpetsc/.venv/bin:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# mpiexec passes SIGUSR1 on and waits for the checkpoint; after SIGTERM it does not wait.
STOPSIGNAL SIGUSR1
CMD ["scripts/run", "-n", "2", "doublewell", "-options_file", "options/doublewell.opts", "-mfg_output", "/results/doublewell.h5"]

COPY --chown=mfg:mfg . .
# --build-arg SETUP_OPTIONS=--no-dev leaves out the test tools.
ARG SETUP_OPTIONS=
RUN PIP_NO_CACHE_DIR=1 scripts/setup $SETUP_OPTIONS
