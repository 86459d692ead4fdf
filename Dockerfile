FROM python:3.11-slim-bookworm

# LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 flexcast \
    && install -d -o flexcast -g flexcast -m 0750 /data /airflow

COPY . /opt/flexcast
RUN pip install --no-cache-dir uv \
    && uv pip install --system --no-cache --compile-bytecode \
        --constraint /opt/flexcast/constraints.txt "/opt/flexcast[cluster]"

USER flexcast
WORKDIR /data
ENTRYPOINT []
CMD ["flexcast", "--help"]
