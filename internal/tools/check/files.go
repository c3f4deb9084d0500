package check

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// longestFileName is beyond any name that a person gives a file, and short of a signed token.
const longestFileName = 100

var (
	// freeSections have keys of the user's own choosing.
	freeSections = []string{"labels", "external_labels", "params", "endpoint_params", "headers", "proxy_connect_header", "claims", "node_meta"}
	// writtenFiles are made by the server.
	writtenFiles = []string{"query_log_file", "scrape_failure_log_file"}
)

// checkNamedFiles looks for certificates, keys and passwords, and for a place for each log.
func (c *configChecker) checkNamedFiles() {
	c.root.walk(func(n *node) bool {
		name := n.name()
		switch {
		case n.faulty || slices.Contains(freeSections, name):
			return false
		case name == "tls_config":
			checkTLS(c.report, n)
			return false
		case name == "files" && n.parent.parent != nil && n.parent.parent.name() == "http_headers":
			for _, item := range n.items() {
				checkReadable(c.report, item, "http_headers")
			}
		case slices.Contains(writtenFiles, name):
			checkWritable(c.report, n)
		case strings.HasSuffix(name, "_file"):
			checkReadable(c.report, n, name)
		case holdsClient(n):
			checkClient(c.report, n)
		}
		return true
	})
}

// namesFile reports whether a setting, which may be nil, has a value.
func namesFile(n *node) bool { return n != nil && n.value.Value != "" && n.value.Tag != "!!null" }

// isSpecial reports whether a path is a pipe or a device. Opening one may wait for its other end.
func isSpecial(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

func checkReadable(r *Report, n *node, setting string) bool {
	if !namesFile(n) || isSpecial(n.path()) {
		return true
	}
	file, err := os.Open(n.path())
	if err == nil {
		defer file.Close()
		_, err = file.Read(make([]byte, 1))
	}
	if err == nil || errors.Is(err, io.EOF) {
		return true
	}
	if strings.Contains(strings.TrimSpace(n.value.Value), "\n") || len(filepath.Base(n.path())) > longestFileName {
		// A key or a token is easily put where the name of its file belongs.
		r.add(n.finding(setting + ": expected the path of a file, and this looks like its content"))
	} else {
		r.add(n.finding(setting + ": " + describeFileError(n.path(), err)))
	}
	return false
}

// checkWritable asks whether a log could be opened, and does not create it.
func checkWritable(r *Report, n *node) {
	if !namesFile(n) {
		return
	}
	info, err := os.Stat(n.path())
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = unix.Access(filepath.Dir(n.path()), unix.W_OK)
	case err == nil && info.IsDir():
		err = unix.EISDIR
	case err == nil:
		err = unix.Access(n.path(), unix.W_OK)
	}
	if err != nil {
		r.add(n.finding(fmt.Sprintf("%s: cannot write %s: %v", n.name(), n.path(), withoutPath(err))))
	}
}

func describeFileError(path string, err error) string {
	return fmt.Sprintf("cannot read %s: %v", path, withoutPath(err))
}

func withoutPath(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}
