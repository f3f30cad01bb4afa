# cpstream with its kernels compiled. docs/operating.md shows how to run it.
FROM python:3.11-slim

ARG EXTRAS=postgres,prometheus,s3
# numba keys its cache on the processor, so the image names one that every host has: x86-64-v3 has AVX2.
# For ARM, or for older hosts, build with --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/var/cache/cpstream \
    PREFECT_HOME=/data/prefect \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    MPLCONFIGDIR=/tmp/matplotlib \
    PYTHONUNBUFFERED=1

COPY pyproject.toml constraints.txt README.md /src/
COPY cpstream /src/cpstream
COPY deployments /src/deployments
RUN pip install --no-cache-dir -c /src/constraints.txt "/src[$EXTRAS]"

# numba reads a cache only where it may write, and the container may run as any user.
RUN python /src/deployments/compile_kernels.py \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && rm -rf "$MPLCONFIGDIR" \
    && useradd --uid 1000 --create-home cpstream \
    && install -d -o cpstream /data

USER cpstream
WORKDIR /data
ENTRYPOINT ["cpstream"]
