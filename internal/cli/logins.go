package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/haul/haul/internal/durable"
)

// loginsVersion is the format that this program writes, and the newest that it reads.
const loginsVersion = 1

// logins is the content of the file that haul login keeps.
type logins struct {
	Version int `json:"version"`
	// Default is the URL of the latest login.
	Default string           `json:"default"`
	Servers map[string]login `json:"servers"`
}

type login struct {
	Token string `json:"token"`
}

func loginsPath() (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", withHint(fmt.Errorf("find a folder for the login: %w", err), "set HAUL_URL and HAUL_TOKEN instead")
	}
	return filepath.Join(dir, "haul", "logins.json"), nil
}

// loadLogins returns the saved logins, or none if there is no file or no home for one.
func loadLogins() (logins, error) {
	path, err := loginsPath()
	if err != nil {
		return logins{}, nil
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return logins{}, nil
	} else if err != nil {
		return logins{}, fmt.Errorf("read the saved login: %w", err)
	}
	// Unmarshal fills in the version even if a newer format gave other fields other types.
	var saved logins
	err = json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &saved)
	if saved.Version > loginsVersion {
		return logins{}, withHint(
			fmt.Errorf("%s was written by a newer haul: it has format %d, and this one reads %d", path, saved.Version, loginsVersion),
			"upgrade haul, or set both HAUL_URL and HAUL_TOKEN")
	}
	if err != nil || saved.Version < 1 {
		return logins{}, withHint(fmt.Errorf("%s is damaged", path), "delete it and run haul login again")
	}
	return saved, nil
}

// saveLogin adds a login to the file at path and makes it the default.
func saveLogin(path, url, token string) error {
	saved, err := loadLogins()
	if err != nil {
		return err
	}
	if saved.Servers == nil {
		saved.Servers = map[string]login{}
	}
	saved.Version, saved.Default, saved.Servers[url] = loginsVersion, url, login{Token: token}
	data, err := json.MarshalIndent(saved, "", "  ")
	if err == nil {
		err = durable.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = durable.WriteFile(path, append(data, '\n'), 0o600)
	}
	if err != nil {
		return fmt.Errorf("save the login: %w", err)
	}
	return nil
}
