package cli

import (
	"github.com/spf13/cobra"

	"github.com/haul/haul/api/client"
	"github.com/haul/haul/internal/names"
)

// versionFlags make an argument point to one version of a file.
type versionFlags struct {
	byID    bool
	version numberFlag
}

func (f *versionFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.byID, "id", false, "take the id of one version in place of a name")
	cmd.Flags().Var(&f.version, "version", "only this version of the name, as haul ls --versions numbers them")
	cmd.MarkFlagsMutuallyExclusive("id", "version")
}

func (f *versionFlags) refTo(arg string) (client.Ref, error) {
	if f.byID {
		return client.Ref{File: arg}, nil
	}
	return client.Ref{Name: arg, Version: int64(f.version)}, names.Check(arg)
}
