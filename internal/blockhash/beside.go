package blockhash

import "sync"

// worthAGoroutine is how many bytes take far longer to hash than another core takes to wake.
const worthAGoroutine = 256 << 10

// Beside runs hash and write, which both only read the same n bytes: on two cores, if that pays.
func Beside(n int, hash func(), write func() error) error {
	if n < worthAGoroutine {
		hash()
		return write()
	}
	var hashing sync.WaitGroup
	defer hashing.Wait()
	hashing.Go(hash)
	return write()
}
