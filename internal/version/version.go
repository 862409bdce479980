// Package version says which build of Haul is running.
package version

import "runtime/debug"

// release is set by the linker, with -X, for builds that are given a version.
var release string

// String returns the version given to the linker, else the one that the Go
// toolchain derived from the module or its repository, else "devel".
func String() string {
	info, _ := debug.ReadBuildInfo()
	return choose(release, info)
}

func choose(release string, info *debug.BuildInfo) string {
	switch {
	case release != "":
		return release
	case info != nil && info.Main.Version != "" && info.Main.Version != "(devel)":
		return info.Main.Version
	}
	return "devel"
}
