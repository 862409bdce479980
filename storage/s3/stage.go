package s3

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/storage"
)

// The names of an upload's notes.
const (
	notePartSize = "part-size"
	noteUploadID = "upload"
	notePart     = "part/" // and its number; the value is its ETag
	noteTail     = "tail/" // and its name; the value is a tail in JSON
)

// Stage implements [storage.Backend].
func (b *Backend) Stage(ctx context.Context, spec storage.Spec) (storage.Upload, error) {
	partSize, err := b.partSize(spec.Size)
	if err != nil {
		return nil, err
	}
	u := newUpload(b, spec, partSize)
	if !spec.New {
		err = u.reconcile(u.fenced(ctx), spec)
	}
	switch {
	case err != nil || u.fence == nil || u.finished >= 0 || u.size == 0:
	case spec.Joined:
		if u.uploadID = spec.Notes[noteUploadID]; u.uploadID == "" {
			err = errors.New("the server that began the upload has not recorded it yet")
		}
		u.noted = u.notes()
	default: // all who join must add to the same one
		_, err = u.multipartID()
	}
	if err != nil {
		u.cancel(nil)
		return nil, err
	}
	u.held = u.durable
	return u, nil
}

// reconcile keeps what the record, the notes and the service all agree on, and deletes the rest.
func (u *upload) reconcile(ctx context.Context, spec storage.Spec) error {
	b := u.backend
	// The parts are listed first. A former server's Complete may still be running,
	// and in the other order it could end between finding no object and finding no parts.
	var listed map[int32]types.Part
	if id := spec.Notes[noteUploadID]; id != "" {
		var err error
		if listed, err = b.listParts(ctx, u.objectKey(), id); err != nil && !isGone(err) {
			return err
		}
	}

	// Every Stage deletes, or gives up, an object that the record does not cover in full.
	// So one that it does cover was made from the very bytes on record.
	size, err := b.objectSize(ctx, u.objectKey())
	if err != nil {
		return err
	}
	if size >= 0 {
		if (spec.Size < 0 || spec.Size == size) && spec.Durable.Equal(ranges.Span(0, size)) {
			u.finished, u.durable = size, spec.Durable
			return nil
		} else if u.fence != nil { // a late DeleteObject would lose a published file
			return storage.ErrSpoiled
		}
		if err := b.deleteObject(ctx, u.objectKey()); err != nil {
			return err
		}
	}

	// A file that has outgrown its part size starts anew.
	if noted, err := strconv.ParseInt(spec.Notes[notePartSize], 10, 64); err == nil && noted > 0 && spec.Size <= noted*int64(b.config.MaxParts) {
		u.partSize = noted
	} else {
		spec.Durable = ranges.Set{}
	}
	if err := u.reconcileParts(ctx, spec, listed); err != nil {
		return err
	}
	if u.fence != nil && !spec.Joined { // a former server's Complete may have ended just before its upload was aborted
		if size, err := b.objectSize(ctx, u.objectKey()); err != nil || size >= 0 {
			return cmp.Or(err, storage.ErrSpoiled)
		}
	}
	return u.reconcileTails(ctx, spec)
}

func (u *upload) reconcileParts(ctx context.Context, spec storage.Spec, listed map[int32]types.Part) error {
	var kept []ranges.Range
	for number, found := range listed {
		etag, r := spec.Notes[partNote(number)], u.partRange(number)
		// A part cannot be read, so if any of it was discarded, all of it is lost.
		if !u.isSingle() && etag != "" && sameETag(etag, aws.ToString(found.ETag)) && aws.ToInt64(found.Size) == r.Len() && spec.Durable.Contains(r) {
			u.uploadID, u.etags[number], kept = spec.Notes[noteUploadID], etag, append(kept, r)
		}
	}
	u.durable = ranges.Of(kept...)
	if u.inParts = u.durable; spec.Joined {
		return nil
	}
	return u.backend.abortUploads(ctx, u.objectKey(), u.uploadID)
}

func (u *upload) reconcileTails(ctx context.Context, spec storage.Spec) error {
	prefix := u.backend.tailPrefix(u.key)
	listed, err := u.backend.listObjects(ctx, prefix)
	if err != nil {
		return err
	}
	for key, size := range listed {
		name := strings.TrimPrefix(key, prefix)
		var t tail
		if json.Unmarshal([]byte(spec.Notes[noteTail+name]), &t) == nil && t.Range.Len() == size {
			if t.Valid = t.Valid.Intersect(spec.Durable).Subtract(u.inParts); !t.Valid.Empty() {
				u.tails[name], u.durable = t, u.durable.Union(t.Valid)
				continue
			}
		}
		if spec.Joined {
			continue
		}
		if err := u.backend.deleteObject(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

func partNote(number int32) string { return notePart + strconv.Itoa(int(number)) }

// sameETag allows for services that quote an ETag in one place and not in another.
func sameETag(a, b string) bool { return strings.Trim(a, `"`) == strings.Trim(b, `"`) }

// notes returns all that the next Stage needs. The caller holds mu.
func (u *upload) notes() map[string]string {
	notes := map[string]string{notePartSize: strconv.FormatInt(u.partSize, 10)}
	if u.fence != nil && u.uploadID != "" {
		notes[noteUploadID] = u.uploadID
	}
	for number, etag := range u.etags {
		if u.uploadID != "" && u.inParts.Contains(u.partRange(number)) {
			notes[noteUploadID], notes[partNote(number)] = u.uploadID, etag
		}
	}
	for name, t := range u.tails {
		text, _ := json.Marshal(t) // ranges always encode
		notes[noteTail+name] = string(text)
	}
	return notes
}
