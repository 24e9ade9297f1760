"""The interpreter that works out what MATLAB's variables would hold after a case file has run.

It *follows* the syntax tree that `statements` has parsed, which means that it carries out each
statement. `values` has the operators, `indexing` the subscripts and `functions` the functions.
Nothing here can reach a file or run other code. What is not understood raises a NotUnderstoodError,
so that no line is ever skipped in silence.

An *element* is one number of a matrix. A *step* is a field's name or subscripts after a variable's
name. An `Opaque` is a value whose content is not kept, such as a cell array.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .columns import INDEX_FUNCTIONS
from .functions import results_of
from .indexing import Subscript, deleted, extents, replaced, selected
from .syntax import (
    Assignment,
    Brackets,
    Command,
    End,
    Expression,
    If,
    Literal,
    LoneColon,
    NotUnderstoodError,
    Operation,
    Reference,
    Statement,
    Step,
    Subscripts,
)
from .values import (
    MAX_ELEMENTS,
    Fields,
    Matrix,
    Opaque,
    Value,
    as_flags,
    as_matrix,
    concatenated,
    element_count,
    operate,
    scalar,
)

# The limit on the elements of all values that a file computes, which bounds its time and memory.
_MAX_COMPUTED_ELEMENTS = 3 * MAX_ELEMENTS
_EMPTY_BRACKETS = Brackets(rows=[], is_cell_array=False)


class _Deletion:
    """The right side of `x(subscripts) = []`, which is no value but removes rows or columns."""


class _MatrixRow(NamedTuple):
    """The value of one written row in brackets. Items that are matrices can make it taller."""

    line: int
    matrix: Matrix

    @property
    def width(self) -> int:
        return self.matrix.shape[1]


@contextmanager
def _blaming_line(line: int) -> Iterator[None]:
    """Give this line to any NotUnderstoodError from within that does not have a line yet."""
    try:
        yield
    except NotUnderstoodError as error:
        error.line = error.line or line
        raise
    except RecursionError:
        raise NotUnderstoodError("this is nested too deeply", line) from None


class Workspace:
    """The variables of a MATLAB file, which change as its statements are followed."""

    def __init__(self) -> None:
        self.variables: Fields = {}
        self._computed_elements = 0
        self._meanings_of_end: list[int] = []
        """What `end` stands for in each subscript that is being evaluated, the innermost last."""

    def follow(self, statements: Sequence[Statement]) -> bool:
        """Carry out statements in order, and return whether a `return` cut them short.

        Commands that only concern MATLAB's display, such as `clc`, do nothing.
        """
        for statement in statements:
            with _blaming_line(statement.line):
                match statement:
                    case Command(name="return"):
                        return True
                    case Command(name="clear" | "clearvars", words=words):
                        self._clear(words)
                    case If(condition=condition, then=then, otherwise=otherwise):
                        block = then if self._holds(condition) else otherwise
                        has_returned = self.follow(block)
                        if has_returned:
                            return True
                    case Assignment(targets=[], value=expression):
                        self._evaluate_alone(expression)
                    case Assignment(targets=[target], value=expression):
                        self._assign(target, expression)
                    case Assignment(targets=targets, value=expression):
                        self._assign_results(targets, expression)
        return False

    def _clear(self, names: list[str]) -> None:
        """Remove the named variables, or all of them for a bare `clear` or `clear all`."""
        if names in ([], ["all"]):
            self.variables = {}
        else:
            self.variables = {
                name: value for name, value in self.variables.items() if name not in names
            }

    def _holds(self, condition: Expression) -> bool:
        """Return whether the condition of an `if` is met: it has elements, and all are true."""
        flags = as_flags(self._evaluate(condition))
        return bool(flags.size and flags.all())

    def _evaluate_alone(self, expression: Expression) -> None:
        """Carry out an expression that is assigned to nothing, such as `define_constants`."""
        if isinstance(expression, Reference) and expression.name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {name: scalar(number) for name, number in constants.items()}
        else:
            self._evaluate(expression)  # only to refuse what is not understood

    def _assign_results(self, targets: list[Reference], call: Expression) -> None:
        """Carry out an assignment such as `[rows, columns] = size(x)`."""
        if not isinstance(call, Reference) or call.name in self.variables:
            raise NotUnderstoodError("only a function gives several results")
        results = self._call(call, result_count=len(targets))
        for target, result in zip(targets, results, strict=True):
            self.variables[target.name] = result

    def _assign(self, target: Reference, expression: Expression) -> None:
        """Carry out an assignment to one variable, or to a field or a part of one."""
        path = [target.name, *target.steps]  # the variables count as the fields of one struct
        value: Value
        if isinstance(expression, Brackets) and path[-1] == "gencost":
            # The rows of costs differ in how many parameters they need, and may differ in length.
            value = self._evaluate_brackets(expression, may_be_ragged=True)
        elif expression == _EMPTY_BRACKETS and isinstance(path[-1], Subscripts):
            value = _Deletion()
        else:
            value = self._evaluate(expression)
        self.variables = self._with_value_at(self.variables, path, value)

    def _with_value_at(self, holder: Value | None, path: Sequence[Step], value: Value) -> Value:
        """Return a copy of `holder` that has the value at the end of a path of steps into it.

        `holder` is None if it does not exist yet. It is then made as the path calls for.
        """
        if not path:
            return value
        step, *later_steps = path
        is_vacant = holder is None or (isinstance(holder, np.ndarray) and not holder.size)
        if isinstance(step, str) and (is_vacant or isinstance(holder, dict)):
            fields = holder if isinstance(holder, dict) else {}
            return fields | {step: self._with_value_at(fields.get(step), later_steps, value)}
        if isinstance(holder, Opaque):
            return Opaque()  # any texts that it kept may no longer be right
        if isinstance(step, Subscripts):
            if not step.in_braces and not later_steps:
                return self._with_part_set(holder, step, value)
            if is_vacant:
                return Opaque()  # a new cell array, or a new array of structs
        raise NotUnderstoodError("only a struct's field or a part of a matrix can be set")

    def _with_part_set(self, holder: Value | None, step: Subscripts, value: Value) -> Matrix:
        """Return a matrix, which may be new, with the part that the subscripts pick set or gone."""
        # A new matrix starts as one of flags, so that it takes on the type of the value.
        target = np.zeros((0, 0), bool) if holder is None else as_matrix(holder)
        subscripts = self._evaluate_subscripts(target, step)
        if isinstance(value, _Deletion):
            return deleted(target, subscripts)
        result = replaced(target, subscripts, as_matrix(value))
        self._count_computed(result.size - target.size)
        return result

    def _count_computed(self, elements: int) -> None:
        """Add to the number of elements that the file has computed, and refuse too many."""
        self._computed_elements += elements
        if self._computed_elements > _MAX_COMPUTED_ELEMENTS:
            raise NotUnderstoodError(f"the file computes over {_MAX_COMPUTED_ELEMENTS:,} cells")

    def _evaluate(self, expression: Expression) -> Value:
        """Return the value of an expression."""
        value: Value
        match expression:
            case Literal():
                return expression.value  # not counted, as the file's size already limits these
            case End() if self._meanings_of_end:
                value = scalar(self._meanings_of_end[-1])
            case Reference():
                value = self._evaluate_reference(expression)
            case Brackets():
                value = self._evaluate_brackets(expression)
            case Operation("&&", [left, right]):
                value = scalar(self._is_true(left) and self._is_true(right))
            case Operation("||", [left, right]):
                value = scalar(self._is_true(left) or self._is_true(right))
            case Operation(symbol, operands):
                value = operate(symbol, [self._evaluate(operand) for operand in operands])
            case _:
                raise NotUnderstoodError("'end' and a lone ':' belong in a matrix's subscripts")
        self._count_computed(element_count(value))
        return value

    def _is_true(self, operand: Expression) -> bool:
        """Return the truth of an operand of `&&` or `||`, which must be a single value."""
        flags = as_flags(self._evaluate(operand))
        if flags.size != 1:
            raise NotUnderstoodError("'&&' and '||' take single values")
        return bool(flags.item())

    def _call(self, call: Reference, result_count: int) -> list[Value]:
        """Return the first results of a function, named alone or with arguments in parentheses."""
        match call.steps:
            case []:
                return results_of(call.name, [], result_count)
            case [Subscripts(items, in_braces=False)]:
                arguments = [self._evaluate(item) for item in items]
                return results_of(call.name, arguments, result_count)
        raise NotUnderstoodError(f"'{call.name}' is not a variable")

    def _evaluate_reference(self, reference: Reference) -> Value:
        """Return a variable or a part of one, or if there is none of that name, call a function."""
        if reference.name not in self.variables:
            return self._call(reference, result_count=1)[0]
        value = self.variables[reference.name]
        for step in reference.steps:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise NotUnderstoodError(f"there is no field '{step}'")
                value = value[step]
            elif step.in_braces:
                raise NotUnderstoodError("the contents of a cell array are not kept")
            elif isinstance(value, Opaque):
                value = Opaque()
            else:
                matrix = as_matrix(value)
                value = selected(matrix, self._evaluate_subscripts(matrix, step))
        return value

    def _evaluate_subscripts(self, matrix: Matrix, step: Subscripts) -> list[Subscript]:
        """Return the values of subscripts into a matrix, whose size gives `end` its meaning."""
        subscripts: list[Subscript] = []
        for item, extent in zip(step.items, extents(matrix, len(step.items)), strict=True):
            if isinstance(item, LoneColon):
                subscripts.append(item)
            else:
                self._meanings_of_end.append(extent)
                subscripts.append(as_matrix(self._evaluate(item)))
                self._meanings_of_end.pop()
        return subscripts

    def _evaluate_brackets(self, brackets: Brackets, may_be_ragged: bool = False) -> Value:
        """Return the matrix that is written out in brackets, or an Opaque for other content.

        With `may_be_ragged`, the rows may differ in length.
        """
        if not brackets.rows:
            return np.zeros((0, 0))
        is_matrix = not brackets.is_cell_array
        matrix_rows = []
        possible_names = []  # the first item of each row, or all items of an only row
        for line, items in brackets.rows:
            with _blaming_line(line):
                values = [self._evaluate(item) for item in items]
                possible_names += values if len(brackets.rows) == 1 else values[:1]
                is_matrix = is_matrix and all(isinstance(value, np.ndarray) for value in values)
                if is_matrix:
                    matrix_rows.append(_MatrixRow(line, concatenated(values, axis=1)))
        if is_matrix:
            return self._stacked(matrix_rows, may_be_ragged)
        if all(isinstance(name, str) for name in possible_names):
            return Opaque(texts=possible_names)
        return Opaque()

    def _stacked(self, rows: list[_MatrixRow], may_be_ragged: bool) -> Matrix:
        """Put rows one below the other. Short ones are padded with NaN, or else refused."""
        filled_rows = [row for row in rows if row.matrix.size]
        widths = [row.width for row in filled_rows]
        if len(set(widths)) <= 1:
            return concatenated([row.matrix for row in rows], axis=0)

        if may_be_ragged and all(len(row.matrix) == 1 for row in rows):
            self._count_computed(len(rows) * max(widths))
            padded = np.full((len(rows), max(widths)), np.nan)
            for position, row in enumerate(rows):
                padded[position, : row.width] = row.matrix[0]
            return padded

        usual_width = int(np.bincount(widths).argmax())
        odd_row = next(row for row in filled_rows if row.width != usual_width)
        raise NotUnderstoodError(
            f"this row has {odd_row.width} numbers and another has {usual_width}", odd_row.line
        )
