"""Questions in the property language of the PRISM model checker."""

from markov.chains.base.construction import TOL, ChainBase
from markov.chains.base.docstrings import documented
from markov.inputs.arguments import as_tolerance
from markov.results import Scalar
from markov.typing import Label


@documented
class PropertyMethods(ChainBase):
    def query(self, text: str, *, start: Label = None, tol: float = TOL) -> Scalar | bool:
        """The value of a property in PRISM's language, such as ``P=? [ F<=10 "full" ]``.

        It may use the operators ``P``, ``S``, ``R`` and ``T``, filters, and the chain's labels, rewards and variables.
        A state whose label is a string can be named in quotes too.

        Parameters
        ----------
        text : str
            One property, after any constants, formulas and labels that it declares.
        start : label, optional
            The state in which it is evaluated. By default the initial state of the model or the file.
        tol : float, optional
            The largest acceptable error: absolute for a probability, and otherwise relative. A small probability is
            worked out to a relative error of ``100 * tol`` where that is affordable.

        Returns
        -------
        Scalar or bool
            A bool for a condition, such as ``P>0.9 [ ... ]``. An exact chain gives an exact number, unless there is a
            bound in continuous time or a ``C<=t``.

        Raises
        ------
        InvalidArgumentError
            If the text is not valid, or is LTL. The message has the column.
        NotUniqueError
            If there are several initial states, or none, and the answer depends on which.
        ConvergenceError
            If the error cannot be brought under `tol`, or leaves open on which side of a bound a value is.

        Examples
        --------
        >>> from markov import DTMC
        >>> weather = DTMC([[0.9, 0.1], [0.5, 0.5]], ["sun", "rain"])
        >>> round(weather.query('P=? [ F<=2 "rain" ]', start="sun"), 9)
        0.19
        >>> weather.query('S>0.8 [ "sun" ]')
        True
        """
        from markov.prism.checker import check  # Few programs need the parser, and it is slow to import.
        from markov.prism.properties import only_property

        data, tol = self._data, as_tolerance(tol)
        return check(data, only_property(text, data.states, data.discrete), start, tol)
