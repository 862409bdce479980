package s3

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/haul/haul/api/ranges"
	"github.com/haul/haul/storage"
)

// An upload fills parts and sends each as soon as it is complete. Part numbers
// follow from offsets, so parts may complete in any order.
type upload struct {
	backend   *Backend
	key       string
	size      int64
	partSize  int64
	held      ranges.Set
	allowance allowance
	fence     func(context.Context) error // or nil

	ctx        context.Context // ends at Close, or with the first part that cannot be sent
	cancel     context.CancelCauseFunc
	places     chan struct{} // one is held for each part in flight
	background sync.WaitGroup
	creating   sync.Mutex // held to create the multipart upload

	mu       sync.Mutex
	uploadID string
	finished int64                   // the size of the finished object, or -1 while there is none
	filling  map[int32]*buffer       // by part number
	sending  map[int32]chan struct{} // each is closed when its part has been sent, or has failed
	etags    map[int32]string        // of the parts sent
	tails    map[string]tail         // by name
	// inParts is the parts that checkpoints have covered in full, and durable is that and the tails.
	inParts, durable ranges.Set
	noted            map[string]string // the notes as of the last checkpoint
	replaced         []string          // the tails that the last checkpoint let go of
	untouched        bool              // no tail or former staging can have left anything behind
}

func newUpload(b *Backend, spec storage.Spec, partSize int64) *upload {
	u := &upload{
		backend: b, key: spec.Key, size: spec.Size, partSize: partSize, allowance: allowance{b.memoryPerUpload()},
		places: make(chan struct{}, b.config.Concurrency), finished: -1, noted: spec.Notes, untouched: spec.New, fence: spec.Fence,
		filling: map[int32]*buffer{}, sending: map[int32]chan struct{}{}, etags: map[int32]string{}, tails: map[string]tail{},
	}
	u.ctx, u.cancel = context.WithCancelCause(u.fenced(context.Background()))
	return u
}

func (u *upload) Held() ranges.Set  { return u.held }
func (u *upload) PartSize() int64   { return u.partSize }
func (u *upload) objectKey() string { return u.backend.objectKey(u.key) }

// isSingle reports whether the content is known to fit one part, which is then sent as the object itself.
// With a fence it never is: a late PutObject would replace a published file, where a late part changes nothing.
func (u *upload) isSingle() bool { return u.fence == nil && u.size >= 0 && u.size <= u.partSize }

func (u *upload) partAt(offset int64) int32 { return int32(offset/u.partSize) + 1 }

func (u *upload) partRange(number int32) ranges.Range {
	r := ranges.Range{Start: int64(number-1) * u.partSize, End: int64(number) * u.partSize}
	if u.size >= 0 {
		r.End = min(r.End, u.size)
	}
	return r
}

// buffer returns the buffer of a part that is being filled.
func (u *upload) buffer(number int32) *buffer {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.filling[number] == nil {
		u.filling[number] = &buffer{pool: u.backend.pages, allowance: &u.allowance, bounds: u.partRange(number), pages: map[int64]page{}, users: 1}
	}
	return u.filling[number]
}

func (u *upload) WriteAt(ctx context.Context, p []byte, offset int64) error {
	chunk := ranges.Range{Start: offset, End: offset + int64(len(p))}
	if limit := u.partSize * int64(u.backend.config.MaxParts); chunk.End > limit {
		return fmt.Errorf("the stream is %w, which takes %d MiB of unknown length; send it as a file, or raise --s3-max-stream-size", storage.ErrTooLarge, limit>>20)
	}
	if u.size < 0 && u.finishedSize() >= 0 {
		u.cancel(errors.Join(errors.New("a stream went on after its object was finished, and must start anew"), u.backend.deleteObject(u.fenced(ctx), u.objectKey())))
	}
	if err := context.Cause(u.ctx); err != nil {
		return err
	}
	number := u.partAt(offset)
	buf := u.buffer(number)
	if !buf.contents().Add(chunk).Gaps(buf.bounds).Subtract(u.held).Empty() {
		return buf.write(ctx, p, offset)
	}
	// Whatever can fail comes before the write, since a complete part must be on its way.
	return u.send(ctx, number, buf.bounds, func() error { return buf.write(ctx, p, offset) })
}

func (u *upload) finishedSize() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.finished
}

// send waits for a place, completes the bytes r of a part with its tails and last, and sends it in the background.
func (u *upload) send(ctx context.Context, number int32, r ranges.Range, last func() error) error {
	select {
	case u.places <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-u.ctx.Done():
		return context.Cause(u.ctx)
	}
	buf := u.buffer(number)
	err := u.loadTails(ctx, buf, r)
	if err == nil {
		err = last()
	}
	if err == nil && !buf.contents().Contains(r) {
		err = fmt.Errorf("part %d lacks the bytes %v", number, buf.contents().Gaps(r))
	}
	if err != nil {
		<-u.places
		return err
	}

	sent := make(chan struct{})
	u.mu.Lock()
	delete(u.filling, number)
	u.sending[number] = sent
	u.mu.Unlock()
	buf.markSending()
	u.background.Go(func() {
		if err := u.sendPart(number, buf, r); err != nil {
			u.cancel(fmt.Errorf("send part %d: %w", number, err))
		}
		buf.release()
		<-u.places
		u.mu.Lock()
		defer u.mu.Unlock()
		delete(u.sending, number)
		close(sent)
	})
	return nil
}

func (u *upload) sendPart(number int32, buf *buffer, r ranges.Range) error {
	// Only at Finish is a stream's first part short, and then it is the whole.
	if u.isSingle() || u.fence == nil && number == 1 && r.Len() < u.partSize {
		if err := u.backend.putObject(u.ctx, u.objectKey(), buf.section(r)); err != nil {
			return err
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		u.finished = r.Len()
		return nil
	}
	id, err := u.multipartID()
	if err != nil {
		return err
	}
	etag, err := u.backend.uploadPart(u.ctx, u.objectKey(), id, number, buf.section(r))
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.etags[number] = etag
	return nil
}

// multipartID returns the id of the multipart upload, which it creates when first needed.
func (u *upload) multipartID() (id string, err error) {
	u.creating.Lock()
	defer u.creating.Unlock()
	if id = u.uploadID; id == "" {
		id, err = u.backend.createUpload(u.ctx, u.objectKey())
		u.mu.Lock()
		defer u.mu.Unlock()
		u.uploadID = id
	}
	return id, err
}

// awaitSent waits for the parts that are in flight now.
func (u *upload) awaitSent(ctx context.Context) error {
	u.mu.Lock()
	sending := slices.Collect(maps.Values(u.sending))
	u.mu.Unlock()
	for _, sent := range sending {
		select {
		case <-sent:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return context.Cause(u.ctx)
}

func (u *upload) ReadAt(ctx context.Context, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	} else if u.finishedSize() >= 0 {
		return u.backend.readRange(ctx, u.objectKey(), p, offset)
	}
	buf, r := u.buffer(u.partAt(offset)), ranges.Range{Start: offset, End: offset + int64(len(p))}
	if !buf.contents().Contains(r) {
		// The rest of the block is read next. The rest of the part may not be needed before this upload closes.
		start := offset / pageSize * pageSize
		if err := u.loadTails(ctx, buf, ranges.Range{Start: start, End: start + pageSize}); err != nil {
			return err
		}
	}
	if !buf.contents().Contains(r) {
		return fmt.Errorf("the bytes %v are not staged", r)
	}
	_, err := buf.ReadAt(p, offset)
	return err
}

func (u *upload) Sync(_ context.Context, written ranges.Set) (storage.Checkpoint, error) {
	if err := context.Cause(u.ctx); err != nil {
		return storage.Checkpoint{}, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.deleteReplaced()

	// A part counts only when the record will cover all of it. Else Stage would drop it, after its tails are gone.
	if whole := (ranges.Range{End: u.finished}); written.Contains(whole) {
		u.inParts = u.inParts.Add(whole)
	}
	for number := range u.etags {
		if r := u.partRange(number); written.Contains(r) {
			u.inParts = u.inParts.Add(r)
		}
	}
	u.durable = u.inParts
	for name, t := range u.tails {
		if u.inParts.Contains(t.Range) {
			delete(u.tails, name)
			u.replaced = append(u.replaced, name)
		} else {
			u.durable = u.durable.Union(t.Valid.Intersect(written))
		}
	}

	notes, changes := u.notes(), map[string]string{}
	for name := range u.noted {
		if notes[name] == "" {
			changes[name] = ""
		}
	}
	for name, value := range notes {
		if u.noted[name] != value {
			changes[name] = value
		}
	}
	u.noted = notes
	return storage.Checkpoint{Durable: u.durable, Notes: changes}, nil
}

func (u *upload) Finish(ctx context.Context, size int64) error {
	ctx = u.fenced(ctx)
	if err := u.awaitSent(ctx); err != nil {
		return err
	}
	if u.finishedSize() != size {
		if err := u.join(ctx, size); err != nil {
			return err
		}
	}
	u.mu.Lock()
	clean := u.untouched && u.uploadID == ""
	u.mu.Unlock()
	if clean { // a small file costs one request
		return nil
	}
	u.background.Wait()
	return u.backend.removeLeftovers(ctx, u.key)
}

// join sends the parts that only Finish can complete, and makes the object.
func (u *upload) join(ctx context.Context, size int64) error {
	if size == 0 {
		return u.backend.putObject(ctx, u.objectKey(), strings.NewReader(""))
	}
	etags := make([]string, u.partAt(size-1))
	etag := func(i int) string {
		u.mu.Lock()
		defer u.mu.Unlock()
		return u.etags[int32(i+1)]
	}
	for i := range etags {
		if number := int32(i + 1); etag(i) == "" {
			if err := u.send(ctx, number, u.partRange(number).Intersect(ranges.Range{End: size}), func() error { return nil }); err != nil {
				return err
			}
		}
	}
	if err := u.awaitSent(ctx); err != nil || u.finishedSize() == size {
		return err
	}
	for i := range etags {
		etags[i] = etag(i)
	}
	return u.backend.completeUpload(ctx, u.objectKey(), u.uploadID, etags, size)
}

func (u *upload) Close() error {
	u.cancel(errors.New("the upload is closed"))
	u.background.Wait()
	for _, buf := range u.filling {
		buf.release()
	}
	clear(u.filling)
	return nil
}
