-- What servers that share a catalog know of each other. With SQLite these tables stay empty.

-- +goose Up
-- A server counts as alive until this time, by the database's clock, which it keeps moving on.
CREATE TABLE servers (
    id      TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);

-- What one server has to itself while it is alive: a job, a SID, or the reading of a file.
CREATE TABLE claims (
    name   TEXT PRIMARY KEY,
    server TEXT NOT NULL,
    file   TEXT NOT NULL -- not purged meanwhile; or empty
);
CREATE INDEX claims_by_file ON claims (file);

-- A server's right to write ranges of an upload. Deleting the row fences it.
CREATE TABLE stakes (
    id       TEXT PRIMARY KEY,
    transfer TEXT NOT NULL,
    server   TEXT NOT NULL,
    ranges   TEXT NOT NULL,   -- they overlap no other stake's
    beats    BIGINT NOT NULL, -- rises while it makes progress
    notice   BIGINT NOT NULL  -- 1: it is asked to leave; 2: it is leaving
);
CREATE INDEX stakes_by_transfer ON stakes (transfer);
CREATE INDEX stakes_by_server ON stakes (server);
