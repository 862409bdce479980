-- Times are milliseconds since 1970. An mtime can lie in any year and be finer,
-- so it is seconds and nanoseconds. Sets of ranges are JSON, [[start,end],...].
-- "content" is the key under which the storage backend keeps the bytes.

-- +goose Up
CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE tokens (
    id      TEXT PRIMARY KEY,
    secret  TEXT NOT NULL UNIQUE, -- SHA-256, in hex
    scopes  TEXT NOT NULL,        -- separated by commas
    prefix  TEXT NOT NULL,
    created BIGINT NOT NULL
);

CREATE TABLE files (
    id       TEXT PRIMARY KEY,
    name     TEXT NOT NULL,
    composed TEXT,                -- the name in Unicode NFC, where that differs
    version  BIGINT NOT NULL,
    content  TEXT NOT NULL,
    size     BIGINT NOT NULL,
    blake3   TEXT NOT NULL,
    mtime    BIGINT NOT NULL,
    mtime_ns BIGINT NOT NULL,
    owner    TEXT NOT NULL,
    created  BIGINT NOT NULL,
    expires  BIGINT               -- from then on the file is hidden; removing sets it to 0
);
CREATE UNIQUE INDEX files_by_name ON files (name, version);
CREATE INDEX files_by_composed ON files (composed) WHERE composed IS NOT NULL;
CREATE INDEX files_by_content ON files (content);
CREATE INDEX files_by_expiry ON files (expires) WHERE expires IS NOT NULL;

CREATE TABLE transfers (
    id         TEXT PRIMARY KEY,
    direction  TEXT NOT NULL,
    owner      TEXT NOT NULL,
    name       TEXT NOT NULL,
    resume_key TEXT NOT NULL,
    resumable  BOOLEAN NOT NULL,
    size       BIGINT NOT NULL,   -- -1: unknown
    mtime      BIGINT,
    mtime_ns   BIGINT,
    file       TEXT NOT NULL,     -- what a download reads, or what an upload became
    content    TEXT NOT NULL,
    ranges     TEXT NOT NULL,     -- what is durable at the receiving end
    finished   BOOLEAN NOT NULL,  -- the row stays, so that a repeated request gets the same answer
    created    BIGINT NOT NULL,
    updated    BIGINT NOT NULL
);
CREATE INDEX transfers_by_name ON transfers (name, owner) WHERE NOT finished;
CREATE INDEX transfers_by_owner ON transfers (owner, id) WHERE NOT finished;
CREATE INDEX transfers_by_file ON transfers (file) WHERE NOT finished;
CREATE INDEX transfers_by_age ON transfers (updated);

-- What a storage backend needs to resume an upload.
CREATE TABLE notes (
    content TEXT NOT NULL,
    name    TEXT NOT NULL,
    value   TEXT NOT NULL,
    PRIMARY KEY (content, name)
);

-- BLAKE3 chaining values of 32 bytes, for 256 blocks a row. Zeros mean "not known".
-- A file of one block needs no row: its value is its digest.
CREATE TABLE hashes (
    content TEXT NOT NULL,
    number  BIGINT NOT NULL,
    folded  BYTEA,                -- the value of all 256, once they are known
    blocks  BYTEA NOT NULL,
    PRIMARY KEY (content, number)
);

-- Content that nothing refers to any more. Only what is listed here is ever deleted from storage.
CREATE TABLE trash (
    content TEXT PRIMARY KEY
);
