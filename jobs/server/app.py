"""The routes. Each hands its work to the `Service`, on a thread."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, Form, Request, UploadFile
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, Response

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.errors import InputError, SoundalikeError, StoreError
from soundalike.files.locations import suffix_of
from soundalike.jobs.server.guard import Guard, error_response
from soundalike.jobs.server.responses import Format, prompt_words, transcription
from soundalike.jobs.server.service import NotFoundError, Service, TooLongError
from soundalike.jobs.steps.progress import log
from soundalike.report.rendering import render

Result = TypeVar("Result")
Text = Annotated[str, Form(max_length=20_000)]
Granularities = list[Literal["word", "segment"]]
_STATUSES = (TooLongError, 413), (NotFoundError, 404), (InputError, 400), (StoreError, 503)
_NOT_FRAMED = {"Content-Security-Policy": "frame-ancestors 'none'"}


def make_app(service: Service, key: str | None, workers: int) -> FastAPI:
    app = FastAPI(
        openapi_url=None,
        exception_handlers=dict.fromkeys(
            (SoundalikeError, HTTPException, RequestValidationError, Exception), _error
        ),
    )
    app.add_middleware(Guard, key=key, workers=workers)
    recognising, correcting = CapacityLimiter(workers), CapacityLimiter(1)

    @app.get("/")
    async def page() -> Response:
        return HTMLResponse(
            render("serve.html", title="soundalike", needs_key=bool(key)), headers=_NOT_FRAMED
        )

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/v1/models")
    async def models() -> dict[str, Any]:
        """Any name is taken. Some clients look for OpenAI's own."""
        found = [
            {"id": name, "object": "model", "created": 0, "owned_by": "soundalike"}
            for name in ("soundalike", "whisper-1")
        ]
        return {"object": "list", "data": found}

    @app.post("/v1/audio/transcriptions")
    async def transcribe(
        file: UploadFile,
        language: Text = "",
        prompt: Text = "",
        response_format: Annotated[Format, Form()] = "json",
        timestamp_granularities: Annotated[Granularities | None, Form()] = None,
        bracketed: Annotated[Granularities | None, Form(alias="timestamp_granularities[]")] = None,
        stream: Annotated[bool, Form()] = False,
    ) -> Response:
        if stream:
            raise InputError("stream is not supported: the transcript comes whole")

        def respond(path: Path) -> Response:
            transcript = service.transcribe(
                path, None if language in ("", "auto") else language, prompt_words(prompt)
            )
            return transcription(transcript, response_format, timestamp_granularities or bracketed or ())

        return await to_thread.run_sync(_with_file, file, respond, limiter=recognising)

    @app.post("/review")
    async def review(file: UploadFile) -> dict[str, str]:
        """As JSON, so that no browser shows it as a page of this site."""
        page = await to_thread.run_sync(
            _with_file,
            file,
            lambda path: service.review(path, file.filename or "recording"),
            limiter=recognising,
        )
        return {"page": page}

    @app.post("/v1/corrections")
    async def correct(
        file: UploadFile, text: Text, speaker: Text = "", language: Text = ""
    ) -> dict[str, Any]:
        def keep(path: Path) -> dict[str, Any]:
            return service.correct(path, text, speaker or None, language or None)

        return await to_thread.run_sync(_with_file, file, keep, limiter=correcting)

    @app.get("/v1/corrections")
    def corrections() -> dict[str, Any]:
        return service.corrections()

    @app.delete("/v1/corrections/{name}")
    def remove(name: str) -> dict[str, Any]:
        service.remove(name)
        return {"id": name, "object": "correction", "deleted": True}

    return app


def _with_file(upload: UploadFile, use: Callable[[Path], Result]) -> Result:
    """The upload is a file only for so long. Of its name only a known suffix counts, for audio that has no header."""
    suffix = suffix_of(upload.filename or "")
    with tempfile.TemporaryDirectory(prefix="soundalike-") as folder:
        with (path := Path(folder, "upload" + (suffix if suffix in AUDIO_SUFFIXES else ""))).open(
            "wb"
        ) as copy:
            shutil.copyfileobj(upload.file, copy)
        try:
            return use(path)
        except InputError as error:
            raise type(error)(
                str(error).replace(str(path), "the file").removesuffix("; --keep-all keeps it")
            ) from error


async def _error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return error_response(error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        name = next((part for part in reversed(first["loc"]) if isinstance(part, str)), None)
        return error_response(400, f"{name}: {first['msg']}", name)
    if status := next((status for kind, status in _STATUSES if isinstance(error, kind)), None):
        return error_response(status, str(error))
    log.error("%s", error)
    return error_response(500, "the server failed; its log has the cause")
