package claspdoor

import (
	"strings"

	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
)

func fileAddress(name string) string { return filesRoot + escape(name) }

// lookUp returns the present value at an address, which is null if there is nothing.
func (f *feed) lookUp(address string) (value, error) {
	if id, ok := strings.CutPrefix(address, transfersRoot); ok {
		t, ok, err := f.watch.Transfer(f.ctx, id)
		if !ok {
			return value{}, err
		}
		return transferValue(t), nil
	}
	if name, ok := strings.CutPrefix(address, filesRoot); ok {
		// Stat would also find a name whose accents are composed otherwise, which has its own address.
		name = unescape(name)
		page, err := f.caller.List(f.ctx, access.Listing{Prefix: name, Limit: 1})
		if err != nil || len(page.Files) == 0 || page.Files[0].Name != name {
			return value{}, err
		}
		return fileValue(page.Files[0]), nil
	}
	return value{}, nil
}

func fileValue(f control.File) value {
	return record([]field{
		{"id", text(f.ID)}, {"name", text(f.Name)}, {"version", number(f.Version)}, {"size", number(f.Size)},
		{"blake3", text(f.BLAKE3)}, {"mtime", moment(f.MTime)}, {"created", moment(f.Created)}, {"expires", moment(f.Expires)},
		{"executable", flag(f.Executable)},
	})
}

func transferValue(t control.Transfer) value {
	return record([]field{
		{"id", text(t.ID)}, {"direction", text(t.Direction)}, {"name", text(t.Name)}, {"size", number(t.Size)}, {"done", number(t.Done)},
		{"created", moment(t.Created)}, {"updated", moment(t.Updated)}, {"expires", moment(t.Expires)},
	})
}

func eventValue(e control.Event) value {
	return record([]field{{"address", text(fileAddress(e.File.Name))}, {"by", text(e.By)}, {"time", moment(e.Time)}, {"file", fileValue(*e.File)}})
}
