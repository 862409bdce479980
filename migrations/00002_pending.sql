-- +goose Up
-- Content that is written without a transfer is first listed in the trash as pending, since this time.
-- Publishing takes it out again. If that never happens, a sweep sets the time to 0, and then deletes it.
ALTER TABLE trash ADD COLUMN pending BIGINT NOT NULL DEFAULT 0;
