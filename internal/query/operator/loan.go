package operator

import "github.com/onset-metrics/onset/internal/query/kernel"

// borrowHistograms says that the user of an open node is done with the histograms of each column before its worker
// reads another. A reader that has no other user then lends them, and allocates none.
func (n *node) borrowHistograms(loan kernel.Loan) {
	if n.uses > 1 || n.merged != nil {
		return
	}
	switch o := n.operator.(type) {
	case *reader:
		o.call.Loan = loan
	case *relabelling:
		n.inputs[0].borrowHistograms(loan)
	}
}
