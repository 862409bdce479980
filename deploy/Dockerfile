# From the repository's root: docker build -f deploy/Dockerfile -t haul .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o /haul ./cmd/haul && mkdir /empty

FROM scratch
# S3 and webhooks need the authorities' certificates, and SQLite a folder for scratch files.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /empty /tmp
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build /haul /usr/local/bin/haul
USER 65532:65532
ENV HAUL_LISTEN=:8420 HAUL_DATA=/data
VOLUME /data
EXPOSE 8420
ENTRYPOINT ["/usr/local/bin/haul"]
CMD ["serve"]
