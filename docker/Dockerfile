# Build from the root of the checkout: docker build -f docker/Dockerfile -t bsrcontrol .
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/bsrcontrol
RUN python3 -m pip install --no-cache-dir /opt/bsrcontrol

# Any user may run the image, and compiled forms and kernels need a place that this user can write.
ENV HOME=/tmp XDG_CACHE_HOME=/tmp/cache NUMBA_CACHE_DIR=/tmp/cache/numba MPLCONFIGDIR=/tmp/cache/matplotlib
WORKDIR /data
# The base image's search paths end in a colon, which adds the folder of the user's data to them.
ENTRYPOINT ["sh", "-c", "PYTHONPATH=${PYTHONPATH%:} LD_LIBRARY_PATH=${LD_LIBRARY_PATH%:} exec \"$@\"", "sh"]
CMD ["bsrcontrol", "--help"]
