-- Times are milliseconds since 1970. An mtime can lie in any year and be finer,
-- so it is seconds and nanoseconds. Sets of ranges are JSON, [[start,end],...].
-- "content" is the key under which the storage backend keeps the bytes.

-- +goose Up
CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- Tokens and links. A limit of 0 means none.
CREATE TABLE credentials (
    id            TEXT PRIMARY KEY,
    kind          TEXT NOT NULL,
    secret        TEXT NOT NULL UNIQUE, -- SHA-256, in hex
    password      TEXT NOT NULL,        -- a salted hash, or empty
    label         TEXT NOT NULL,
    account       TEXT NOT NULL,        -- a token's own id, or that of a link's maker
    scopes        TEXT NOT NULL,        -- separated by commas
    prefix        TEXT NOT NULL,        -- for a share of one file, its name
    file          TEXT NOT NULL,
    quota         BIGINT NOT NULL,
    used          BIGINT NOT NULL,
    max_files     BIGINT NOT NULL,
    files         BIGINT NOT NULL,
    max_downloads BIGINT NOT NULL,
    downloads     BIGINT NOT NULL,
    created       BIGINT NOT NULL,
    expires       BIGINT,               -- revoking sets it too
    revoked       BOOLEAN NOT NULL,
    unlisted      BOOLEAN NOT NULL      -- a link that only serves its maker's own download
);
CREATE INDEX credentials_by_account ON credentials (account, id);
CREATE INDEX credentials_by_expiry ON credentials (expires) WHERE expires IS NOT NULL;

CREATE TABLE tickets (
    secret     TEXT PRIMARY KEY, -- SHA-256, in hex
    credential TEXT NOT NULL,
    expires    BIGINT NOT NULL
);
CREATE INDEX tickets_by_credential ON tickets (credential);

-- What a share with a download limit has handed out of one file or, where file is empty, of its zip.
CREATE TABLE tallies (
    link      TEXT NOT NULL,
    file      TEXT NOT NULL,
    downloads BIGINT NOT NULL,
    state     TEXT NOT NULL, -- JSON
    PRIMARY KEY (link, file)
);

-- What watches replay and webhooks deliver. Each row is written together with the change that it tells of.
CREATE TABLE events (
    number  BIGINT PRIMARY KEY,
    event   TEXT NOT NULL,
    actor   TEXT NOT NULL,
    file    TEXT NOT NULL, -- JSON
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
    executable BOOLEAN NOT NULL,
    owner    TEXT NOT NULL,       -- the token or drop that stored it
    account  TEXT NOT NULL,       -- the token whose quota it counts towards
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
    account    TEXT NOT NULL,
    reserved   BIGINT NOT NULL,   -- what it counts towards quotas
    name       TEXT NOT NULL,
    resume_key TEXT NOT NULL,
    resumable  BOOLEAN NOT NULL,
    size       BIGINT NOT NULL,   -- -1: unknown
    mtime      BIGINT,
    mtime_ns   BIGINT,
    lifetime   BIGINT NOT NULL,   -- of the file that it becomes, in milliseconds; 0: no end
    executable BOOLEAN NOT NULL,
    keep       BIGINT NOT NULL,   -- how many versions its commit leaves; 0: all
    annotation TEXT NOT NULL,     -- what a door keeps with it
    file       TEXT NOT NULL,     -- what a download reads, or what an upload became
    content    TEXT NOT NULL,
    ranges     TEXT NOT NULL,     -- what is durable at the receiving end
    finished   BOOLEAN NOT NULL,  -- the row stays, so that a repeated request gets the same answer
    created    BIGINT NOT NULL,
    updated    BIGINT NOT NULL
);
CREATE INDEX transfers_by_name ON transfers (name, owner) WHERE NOT finished;
CREATE INDEX transfers_by_owner ON transfers (owner, id, direction) WHERE NOT finished;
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

-- Content that was found not to match its block values. No new version shares it.
CREATE TABLE damaged (
    content TEXT PRIMARY KEY
);

-- Content that nothing refers to any more. Only what is listed here is ever deleted from storage.
CREATE TABLE trash (
    content TEXT PRIMARY KEY
);
