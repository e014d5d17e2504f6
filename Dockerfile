FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY config config
COPY src src
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 65532 -g 65532 -m 0750 /var/lib/mmtel
COPY --from=build /source/target/release/mmtel /usr/local/bin/mmtel
USER 65532:65532
# The default store.path, mmtel-data, lies in the volume.
WORKDIR /var/lib/mmtel
VOLUME /var/lib/mmtel
EXPOSE 5060/udp 5060/tcp 8080/tcp
ENTRYPOINT ["mmtel"]
CMD ["serve"]
