# The API and its web page. Build it from the top of the repository.
FROM python:3.11.14-slim-bookworm
# The wheel of libsbml needs expat, which the slim image lacks.
RUN apt-get update -qq && apt-get install -qq libexpat1 && rm -r /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[tls]'
RUN useradd --uid 1000 --create-home mprk \
    && install --directory --owner mprk --mode 700 /data /keys
USER mprk
WORKDIR /home/mprk
EXPOSE 8000
CMD ["mprk", "serve", "--host", "0.0.0.0", "--data", "/data"]
