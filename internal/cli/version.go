package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/haul/haul/internal/version"
)

func (a *app) newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "version",
		Short:             "Print the program's version",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			return a.result(
				map[string]string{"version": version.String(), "go": runtime.Version(), "os": runtime.GOOS, "arch": runtime.GOARCH},
				fmt.Sprintf("haul %s (%s, %s/%s)", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH))
		},
	}
}
