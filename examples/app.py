"""A web service that chooses a message for each visitor. It needs `pip install fastapi uvicorn`.

    uvicorn --app-dir examples app:app --workers 4
    linbandit learn decisions.db --every 60

For several machines, set STORE to a postgresql:// URL.
"""

import os
from typing import Any

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel

import bandit_agents as ba

PAST_VISITORS = [{"age": 18, "city": "Oslo"}, {"age": 45, "city": "Lima"}, {"age": 80, "city": "Pune"}]

# Every worker runs these lines. The first creates the store, and the others open it.
bandit = ba.Bandit(["email", "sms", "none"], contexts=PAST_VISITORS)
service = ba.Service(os.environ.get("STORE", "decisions.db"), bandit, holdout=0.05)
app = FastAPI()


class Visit(BaseModel):
    context: dict[str, Any]
    allowed: list[str] | None = None
    id: str | None = None  # A client that sends its own can try again safely.


class Purchase(BaseModel):
    id: str
    euros: float


@app.post("/decide")
def decide(visit: Visit) -> dict[str, Any]:
    return service.decide(visit.context, visit.allowed, visit.id)._asdict()


@app.post("/reward")
def reward(purchase: Purchase) -> dict[str, bool]:
    return {"counted": service.reward(purchase.id, purchase.euros)}


@app.exception_handler(ValueError)
def refuse(request: Request, error: ValueError) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, status_code=422)
