FROM python:3.11-slim-bookworm

# LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 flexcast \
    && install -d -o flexcast -g flexcast -m 0750 /data /airflow

# The libraries have a layer of their own, which a change to the code leaves alone.
WORKDIR /opt/flexcast
COPY pyproject.toml constraints.txt ./
RUN pip install --no-cache-dir uv \
    && uv pip install --system --no-cache --compile-bytecode \
        --constraint constraints.txt --requirement pyproject.toml --extra cluster --extra s3
COPY . .
RUN uv pip install --system --no-cache --compile-bytecode --no-deps .

USER flexcast
WORKDIR /data
ENTRYPOINT []
CMD ["flexcast", "--help"]
