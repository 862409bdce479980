package camp

import "sync"

// bufferSizes each hold a frame with a round payload, and one byte more, so that
// reading such a frame finds its end without a larger buffer.
var bufferSizes = [...]int{
	chunkHeaderLen + 8<<10 + 1,
	chunkHeaderLen + 64<<10 + 1,
	chunkHeaderLen + 256<<10 + 1,
	chunkHeaderLen + 512<<10 + 1,
	maxFrameLen + 1,
}

var bufferPools [len(bufferSizes)]sync.Pool

// A buffer is pooled memory for one frame.
type buffer struct {
	data []byte
	pool *sync.Pool
}

// getBuffer returns a buffer of length n, which is at most maxFrameLen+1.
func getBuffer(n int) *buffer {
	class := 0
	for bufferSizes[class] < n {
		class++
	}
	b, ok := bufferPools[class].Get().(*buffer)
	if !ok {
		b = &buffer{data: make([]byte, bufferSizes[class]), pool: &bufferPools[class]}
	}
	b.data = b.data[:n]
	return b
}

func (b *buffer) release() { b.pool.Put(b) }

// resize returns a buffer that has room for n bytes and b's content, and releases b.
func (b *buffer) resize(n int) *buffer {
	other := getBuffer(n)
	other.data = append(other.data[:0], b.data...)
	b.release()
	return other
}
