package catalog

import (
	"context"
	"database/sql"
	"errors"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/blockhash"
)

const valueLen = len(blockhash.Value{})

// recordValues merges block values into their groups' rows.
func recordValues(q querier, content string, values map[int64]blockhash.Value) error {
	groups := map[int64][]blockhash.Value{}
	for index, v := range values {
		number := index / blockhash.GroupBlocks
		if groups[number] == nil {
			blocks, err := readGroup(q, content, number)
			if err != nil {
				return err
			}
			groups[number] = blocks
		}
		groups[number][index%blockhash.GroupBlocks] = v
	}
	for number, blocks := range groups {
		var folded []byte
		if v := blockhash.FoldGroup(blocks, control.UnknownSize); v.Known() {
			folded = v[:]
		}
		for !blocks[len(blocks)-1].Known() {
			blocks = blocks[:len(blocks)-1]
		}
		packed := make([]byte, 0, len(blocks)*valueLen)
		for _, v := range blocks {
			packed = append(packed, v[:]...)
		}
		err := q.exec(`INSERT INTO hashes (content, number, folded, blocks) VALUES ($1, $2, $3, $4)
			ON CONFLICT (content, number) DO UPDATE SET folded = excluded.folded, blocks = excluded.blocks`, content, number, folded, packed)
		if err != nil {
			return err
		}
	}
	return nil
}

func readGroup(q querier, content string, number int64) ([]blockhash.Value, error) {
	packed, err := one(q, column[[]byte], `SELECT blocks FROM hashes WHERE content = $1 AND number = $2`, content, number)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	blocks := make([]blockhash.Value, blockhash.GroupBlocks)
	for i := range min(len(packed)/valueLen, len(blocks)) {
		blocks[i] = blockhash.Value(packed[i*valueLen:])
	}
	return blocks, nil
}

// BlockValues returns the values of count blocks, zero where none is recorded.
// A value is right only if its block lies in the upload's ranges, or in a file.
func (c *Catalog) BlockValues(ctx context.Context, content string, first, count int64) ([]blockhash.Value, error) {
	values := make([]blockhash.Value, 0, count)
	for index := first; index < first+count; index = first + int64(len(values)) {
		blocks, err := readGroup(c.reader(ctx), content, index/blockhash.GroupBlocks)
		if err != nil {
			return nil, err
		}
		blocks = blocks[index%blockhash.GroupBlocks:]
		values = append(values, blocks[:min(int64(len(blocks)), first+count-index)]...)
	}
	return values, nil
}

// GroupValues is like BlockValues for whole groups. It never yields a digest,
// so the last group of a file is to be folded from its blocks instead.
func (c *Catalog) GroupValues(ctx context.Context, content string, first, count int64) ([]blockhash.Value, error) {
	values := make([]blockhash.Value, count)
	if count == 0 {
		return values, nil
	}
	_, err := all(c.reader(ctx), func(rows *sql.Rows) (none struct{}, err error) {
		var number int64
		var folded []byte
		if err = rows.Scan(&number, &folded); err == nil {
			copy(values[number-first][:], folded)
		}
		return none, err
	}, `SELECT number, folded FROM hashes WHERE content = $1 AND number >= $2 AND number < $3`, content, first, first+count)
	return values, err
}

// MarkDamaged records that content does not match its block values.
func (c *Catalog) MarkDamaged(ctx context.Context, content string) error {
	return c.write(ctx, func(q querier) error {
		return q.exec(`INSERT INTO damaged (content) VALUES ($1) ON CONFLICT DO NOTHING`, content)
	})
}
