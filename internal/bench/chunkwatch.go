package main

import (
	"bufio"
	"encoding/binary"
	"io"
	"time"
)

// watch returns a writer for one direction of a connection, which notes the time of the proxy's first TX_CHUNK.
func (p *proxy) watch() io.WriteCloser {
	r, w := io.Pipe()
	p.running.Go(func() {
		defer r.Close()
		if skipToChunk(bufio.NewReader(r)) == nil {
			p.firstChunk.CompareAndSwap(nil, new(time.Now()))
		}
	})
	return w
}

// skipToChunk reads one direction of a WebSocket connection, from its HTTP header to the first file byte of a TX_CHUNK.
func skipToChunk(r *bufio.Reader) error {
	const (
		binaryOpcode, firstControlOpcode = 2, 8
		typeOffset, txChunk, chunkHeader = 8, 0x01, 21
	)
	for {
		line, err := r.ReadString('\n')
		if err != nil {
			return err
		}
		if line == "\r\n" {
			break
		}
	}
	var message []byte // its beginning, which may come in several frames
	for {
		opcode, length, mask, err := readFrameHeader(r)
		if err != nil {
			return err
		}
		if opcode == binaryOpcode {
			message = message[:0]
		}
		for i := 0; opcode < firstControlOpcode && length > 0 && len(message) <= chunkHeader; i, length = i+1, length-1 {
			b, err := r.ReadByte()
			if err != nil {
				return err
			}
			message = append(message, b^mask[i%4])
		}
		if len(message) > chunkHeader && message[typeOffset] == txChunk {
			return nil
		}
		if _, err := io.CopyN(io.Discard, r, length); err != nil {
			return err
		}
	}
}

func readFrameHeader(r io.Reader) (opcode byte, length int64, mask [4]byte, err error) {
	var head [2]byte
	if _, err = io.ReadFull(r, head[:]); err != nil {
		return 0, 0, mask, err
	}
	switch length = int64(head[1] & 0x7f); length {
	case 126:
		var short uint16
		err = binary.Read(r, binary.BigEndian, &short)
		length = int64(short)
	case 127:
		err = binary.Read(r, binary.BigEndian, &length)
	}
	if err == nil && head[1]&0x80 != 0 {
		_, err = io.ReadFull(r, mask[:])
	}
	return head[0] & 0x0f, length, mask, err
}
