# Firedrake, abyssfem, MPI and JupyterLab. From the top of the repository:
#
#   docker build -f docker/Dockerfile -t abyssfem .
#
# docs/install.md gives the commands that run it.
ARG BASE=docker.io/library/debian:12-slim
FROM ${BASE}

ENV LANG=C.UTF-8 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
WORKDIR /opt/abyssfem

# Firedrake is the slow layer, and depends on these two files alone.
COPY docker/install.sh docker/firedrake-pins.txt docker/
RUN ABYSSFEM_CACHE=/opt/firedrake PIP_NO_CACHE_DIR=1 bash docker/install.sh firedrake \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# The install is editable, so a change to the code does not install its dependencies again.
COPY pyproject.toml LICENSE ./
COPY abyssfem/_version.py abyssfem/
RUN touch README.md \
    && ABYSSFEM_CACHE=/opt/firedrake ABYSSFEM_EXTRAS=notebook PIP_NO_CACHE_DIR=1 bash docker/install.sh /opt/venv

# The home is open to all, because `docker run --user` may choose any id, and compiled forms are kept there.
RUN useradd --create-home --uid 1000 --shell /bin/bash ocean \
    && install -d -o ocean -g ocean /data \
    && chmod 1777 /home/ocean

COPY . .
RUN chmod -R a+rX . && /opt/venv/bin/python -m compileall -q abyssfem

# A container may not read another process's memory, which OpenMPI would otherwise try.
ENV PATH=/opt/venv/bin:$PATH HOME=/home/ocean USER=ocean OMPI_MCA_btl_vader_single_copy_mechanism=none
USER ocean
WORKDIR /data
EXPOSE 8888
CMD ["abyssfem", "--help"]
