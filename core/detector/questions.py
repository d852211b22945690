"""Asks the neighbors whether a path is clear, and answers them.

A question travels along the path that it is about. Each router asks its own next hops in turn, and
says yes once all of them have. A router that holds the prefix, or has no route, says no. So nobody
needs a database, or an address beyond its neighbors', and no question depends on a working route.

A yes counts only if every router on the path was asked after the asker's route last changed. Each
router therefore numbers its questions, and notes for everyone who waits the least number that will
do. A no stands for as long as the question is repeated, and the yes is sent the moment it is true.

A second kind of question is about the way *in use*: do packets arrive from you now, holds or no
holds? It tests a held or repaired way along every branch, and needs no witness and no way back. Its
yes can turn into a no, so both stand only while it is repeated, and any change is sent at once.

Repeats are sent and answered from what is on record. Only news is worth a round of decisions, so a
hold that waits for a slow IGP takes little CPU time from it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from sidestep.core.detector import messages
from sidestep.core.detector.messages import Answer, Output, Question
from sidestep.core.fib.routes import Hop, Hops

REPEAT = 0.1
"""Seconds until an open question is asked again."""
PATIENCE = 0.04
"""How long an answer is waited for when the traffic may be being lost.

A deleted route waits as long, for some IGPs replace a route by deleting it first.
"""
_LIFETIME = 5 * REPEAT
_HOP_LIMIT = 64
_MOST_ASKED = 20_000

Verdict = frozenset[int] | None
"""The routers on a clear path, or `BLOCKED`. It is None while some router has not answered."""
BLOCKED: frozenset[int] = frozenset()
_UNSURE = frozenset({0})
"""Among the routers passed, it takes back a yes about the way in use."""


def jointly(verdicts: Sequence[Verdict]) -> Verdict:
    """One no is enough, and a yes takes them all."""
    if BLOCKED in verdicts:
        return BLOCKED
    return None if None in verdicts else BLOCKED.union(*filter(None, verdicts))


@dataclass(slots=True)
class _Sent:
    question: Question
    due: float = -inf
    answer: Answer | None = None
    expires: float = -inf
    """When the answer does."""


@dataclass(slots=True)
class _Asked:
    question: Question
    least: int
    expires: float = inf
    told: Answer | None = None
    relied_on: Hops = ()
    """The next hops on whose word the answer is yes."""


class Questions:
    """Each round is some calls of `ask`, and then `finish`. What no round asks for is dropped."""

    def __init__(self, out: list[Output], *, in_use: bool) -> None:
        self._out, self._in_use = out, in_use
        self._number = 0
        self._sent: dict[tuple[Hop, str], _Sent] = {}
        self._wanted: dict[tuple[Hop, str], _Sent] = {}
        self._asked: dict[tuple[Hop, str, str], _Asked] = {}
        self.repeat_at = inf

    def fresh(self) -> int:
        """The least number of the questions that go out from now on."""
        self._number += 1
        return self._number

    def ask(
        self, hops: Hops, prefix: str, least: int, now: float, hop_limit: int = _HOP_LIMIT
    ) -> Verdict:
        """About every branch."""
        return jointly([self._ask(hop, prefix, least, now, hop_limit) for hop in hops])

    def _ask(self, hop: Hop, prefix: str, least: int, now: float, hop_limit: int) -> Verdict:
        key = hop, prefix
        sent = self._wanted.get(key) or self._sent.get(key)
        if self._in_use and sent and sent.answer:
            least = 0  # It is kept up to date, and names the asker if packets would come back.
        if sent is None:
            sent = _Sent(Question(prefix, self._number, hop_limit))
        elif sent.question.number < least:
            sent.question, sent.due = Question(prefix, self._number, hop_limit), -inf
        self._wanted[key], answer = sent, sent.answer
        if answer is None or answer.number < least or answer.passed >= _UNSURE:
            return None
        final = answer.passed and not self._in_use
        return answer.passed if final or now < sent.expires else None

    def doubt(self, hop: Hop, now: float, prefix: str = "") -> None:
        """Have a neighbor renew what it has said of its way in use, as must those behind it."""
        for (asked, about), sent in self._sent.items():
            if asked == hop and prefix in ("", about):
                sent.question = sent.question._replace(number=self.fresh())
                sent.due, sent.expires = -inf, min(sent.expires, now + PATIENCE)

    def answered(self, answers: messages.Answers, now: float) -> bool:
        """Returns whether there is news in them."""
        hop, news = Hop(answers.neighbor.ifindex, answers.asked_as), False
        for answer in answers.entries:
            sent = self._sent.get((hop, answer.prefix))
            newest = sent.answer.number if sent and sent.answer else 0
            # A no that was overtaken must not undo the last word, for nothing would ask again.
            if sent and sent.due < inf and newest <= answer.number <= sent.question.number:
                news |= answer != sent.answer or now >= sent.expires
                sent.answer, sent.expires = answer, now + _LIFETIME
                if answer.passed and answer.number == sent.question.number and not self._in_use:
                    sent.due = inf
        return news

    def asked(self, questions: messages.Questions, now: float) -> bool:
        """Returns whether any is new."""
        least, news, again = self.fresh(), False, []
        for question in questions.entries if len(self._asked) < _MOST_ASKED else ():
            asked = self._asked.get(key := (*questions[:2], question.prefix))
            if asked is None or asked.question.number != question.number:
                for hop in asked.relied_on if asked and self._in_use else ():
                    self.doubt(hop, now, question.prefix)
                asked = self._asked[key] = _Asked(question, least)
                news = True
            elif asked.told:
                again.append(asked.told)
            asked.expires = now + _LIFETIME
        if again:
            self._out.append(messages.Answers(*questions[:2], tuple(again), self._in_use))
        return news

    def finish(
        self, onward: Callable[[str], Hops | Verdict], own: frozenset[int], now: float
    ) -> float:
        """Answer and ask. Returns when a question or an answer may next expire.

        `onward` gives a prefix's next hops, or the verdict if that needs no other router.
        """
        answers = defaultdict(list)
        for key, asked in list(self._asked.items()):
            prefix, number, hop_limit = asked.question
            hops = verdict = onward(prefix) if now < asked.expires and hop_limit else None
            if isinstance(verdict, tuple) and key[0] in verdict:
                verdict = BLOCKED  # The asker would get its packets back.
            elif isinstance(verdict, tuple):
                verdict = self.ask(verdict, prefix, asked.least, now, hop_limit - 1)
                # Packets that come back here go round for ever.
                verdict = BLOCKED if self._in_use and verdict and verdict & own else verdict
            asked.relied_on = hops if verdict and isinstance(hops, tuple) else ()
            if self._in_use and not hop_limit:
                verdict = BLOCKED
            elif self._in_use and verdict is None and asked.told and asked.told.passed:
                verdict = _UNSURE
            answer = None if verdict is None else Answer(prefix, number, verdict and verdict | own)
            if answer and answer != asked.told:
                answers[key[:2]].append(answer)
            asked.told = answer
            if (verdict and not self._in_use) or now >= asked.expires:
                del self._asked[key]
        self._sent, self._wanted = self._wanted, {}
        self._out += (
            messages.Answers(*to, tuple(all_), self._in_use) for to, all_ in answers.items()
        )
        self.send(now)
        lives: list[_Sent | _Asked] = [*self._sent.values(), *self._asked.values()]
        return min((each.expires for each in lives if each.expires > now), default=inf)

    def send(self, now: float) -> None:
        """The questions that are due. Repeats go out together, to wake each neighbor once."""
        questions = defaultdict(list)
        repeating = any(-inf < sent.due <= now for sent in self._sent.values())
        for (hop, _), sent in self._sent.items():
            if sent.due <= now + REPEAT * repeating:
                sent.due = now + REPEAT
                questions[hop].append(sent.question)
        self._out += (
            messages.Questions(to, to.gateway, tuple(q), self._in_use)
            for to, q in questions.items()
        )
        self.repeat_at = min((sent.due for sent in self._sent.values()), default=inf)
