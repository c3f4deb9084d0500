// Command onset is a metrics server that takes Prometheus's place and counts every event once.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"text/template"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/onset-metrics/onset/internal/server"
)

const (
	exitFailure = 1
	exitUsage   = 2 // the arguments or the configuration are wrong
)

// commands declares the subcommands. Each has a file of its own.
var commands = []func(*cli){
	addServe,
	addVersion,
	addImport,
	addDump,
	addVerify,
	addRepair,
	addCheck,
	addTest,
	addConvert,
	addQuery,
	addExplain,
	addCompare,
	addDemo,
}

// cli is the command line and what each of its commands does.
type cli struct {
	*kingpin.Application
	stdout, stderr io.Writer
	actions        map[string]func(context.Context) error
}

func newCLI(stdout, stderr io.Writer) *cli {
	c := &cli{
		Application: kingpin.New("onset", "A metrics server that takes Prometheus's place and counts every event once."),
		stdout:      stdout,
		stderr:      stderr,
		actions:     map[string]func(context.Context) error{},
	}
	c.UsageWriter(stdout).ErrorWriter(stderr).Version(server.Build().String())
	c.HelpFlag.Short('h')
	for _, add := range commands {
		add(c)
	}
	return c
}

// does sets what a command runs. The context ends on SIGINT or SIGTERM.
func (c *cli) does(command *kingpin.CmdClause, action func(context.Context) error) {
	c.actions[command.FullCommand()] = action
}

// parse returns the command that args name.
func (c *cli) parse(args []string) (string, error) {
	if len(args) == 1 && slices.Contains([]string{"-h", "--help", "help"}, args[0]) {
		c.UsageFuncs(template.FuncMap{"firstSentence": firstSentence}).UsageTemplate(overview)
	}
	command, err := c.Parse(args)
	if err != nil {
		return "", c.blameFlag(args, err)
	}
	return command, nil
}

// run runs the command that args name and returns the exit code.
func (c *cli) run(ctx context.Context, args []string) int {
	command, err := c.parse(args)
	if err != nil {
		fmt.Fprintf(c.stderr, "onset: %v\nTry onset --help.\n", err)
		return exitUsage
	}
	err = c.actions[command](ctx)
	if err == nil {
		return 0
	}
	if !errors.As(err, new(loggedError)) {
		fmt.Fprintf(c.stderr, "onset: %v\n", err)
	}
	if errors.As(err, new(server.SettingsError)) {
		return exitUsage
	}
	return exitFailure
}

// loggedError is a failure that its command has already reported.
type loggedError struct{ error }

func (e loggedError) Unwrap() error { return e.error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A later signal ends the process at once. One straight after the first does not, because
	// wrappers such as timeout signal both the process and its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	os.Exit(newCLI(os.Stdout, os.Stderr).run(ctx, os.Args[1:]))
}
