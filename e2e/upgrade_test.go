//go:build upgrade

package e2e

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// lastRelease is the commit that wrote format 1.
const lastRelease = "cf22101"

// TestUpgradeFromTheLastRelease builds that release from the repository's history, has it write a folder until
// it is killed, and opens the folder with today's binary.
func TestUpgradeFromTheLastRelease(t *testing.T) {
	source, folder := t.TempDir(), filepath.Join(t.TempDir(), "kept")
	archive, released := filepath.Join(source, "source.tar"), filepath.Join(source, "released")
	run := func(dir string, args ...string) {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%v: %s", args, out)
	}
	run("..", "git", "archive", "--output", archive, lastRelease)
	run(source, "tar", "-xf", archive)
	run(source, "go", "build", "-ldflags=-s -w", "-o", released, "./cmd/onset")

	today := binary
	t.Run("write", func(t *testing.T) {
		binary = func() string { return released }
		defer func() { binary = today }()
		writeFolder(t, folder)
	})
	openKeptFolder(t, folder)
}
