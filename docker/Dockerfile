# Build from the root of the checkout: docker build -f docker/Dockerfile -t bsrcontrol .
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/bsrcontrol
RUN python3 -m pip install --no-cache-dir /opt/bsrcontrol

# Any user may run the image, and compiled forms and kernels need a place that this user can write.
ENV HOME=/tmp XDG_CACHE_HOME=/tmp/cache NUMBA_CACHE_DIR=/tmp/cache/numba MPLCONFIGDIR=/tmp/cache/matplotlib
WORKDIR /data
ENTRYPOINT []
CMD ["bsrcontrol", "--help"]
