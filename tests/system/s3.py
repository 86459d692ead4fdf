"""A real S3 server, SeaweedFS, on loopback."""

import json
import secrets
import subprocess

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.support import free_port, wait_for

BUCKET = "flexcast"


class S3Server:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        self.ports = {
            f"{part}.port{kind}": free_port()
            for part in ("master", "volume", "filer", "s3")
            for kind in ("", ".grpc")
        }
        key, secret = secrets.token_hex(10), secrets.token_hex(20)
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.ports['s3.port']}",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        user = {"name": "test", "credentials": [{"accessKey": key, "secretKey": secret}]}
        users = {"identities": [user | {"actions": ["Admin", "Read", "List", "Write"]}]}
        (folder / "users.json").write_text(json.dumps(users))
        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=self.variables["AWS_ENDPOINT_URL"],
            aws_access_key_id=key,
            aws_secret_access_key=secret,
            config=Config(retries={"max_attempts": 0}, proxies={}),
        )

    def start(self):
        options = self.ports | {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "dir": self.folder}
        options |= {"master.telemetry": "false", "master.volumeSizeLimitMB": 64, "volume.max": 50}
        options |= {"s3": "true", "s3.config": "users.json", "s3.port.iceberg": 0}
        options |= {"volume.minFreeSpace": 0}
        command = ["weed", "server", *(f"-{name}={value}" for name, value in options.items())]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        wait_for(self._is_ready, pause=0.3)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _is_ready(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-3000:]
        try:
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket=BUCKET)
            return self.client.put_object(Bucket=BUCKET, Key="ready", Body=b"yes")
        except (BotoCoreError, ClientError):
            return False
