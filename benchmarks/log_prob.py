"""Time `PlackettLuce.log_prob`, forward and backward, beside the usual ListMLE loss.

Each row has its own float32 logits and a full ordering, the one case that ListMLE covers. Our
time includes building the distribution. Times are the best of the repeats, and a ratio below 1
means that ours is faster.
"""

import argparse
import time

import torch

import torchplmix as plm

SIZES = [
    (32, 10),
    (1_000, 10),
    (10_000, 10),
    (100_000, 5),
    (1_000, 100),
    (100, 1_000),
    (10, 10_000),
]


def list_mle(logits, orderings):
    scores = logits.gather(-1, orderings)
    return (scores - scores.flip(-1).logcumsumexp(-1).flip(-1)).sum(-1)


def ours(logits, orderings):
    return plm.PlackettLuce(logits, validate_args=False).log_prob(orderings)


def validated(logits, orderings):
    return plm.PlackettLuce(logits, validate_args=True).log_prob(orderings)


def now(device):
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return time.perf_counter()


def seconds(log_prob, logits, orderings):
    """Return the time of the forward pass, and of both passes."""
    start = now(logits.device)
    total = log_prob(logits, orderings).sum()
    middle = now(logits.device)
    torch.autograd.grad(total, logits)
    return middle - start, now(logits.device) - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=31)
    arguments = parser.parse_args()
    torch.manual_seed(0)

    print(f"torch {torch.__version__}, {arguments.device}, threads: {torch.get_num_threads()}\n")
    print("| rows | items | ListMLE, ms | ours, ms | ratio | with validation | forward alone |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for size in SIZES:
        logits = torch.randn(size, device=arguments.device, requires_grad=True)
        orderings = torch.rand(size, device=arguments.device).argsort(-1)
        torch.testing.assert_close(ours(logits, orderings), list_mle(logits, orderings))
        times = [  # taken in turns, so that a change of load falls on all alike
            [seconds(log_prob, logits, orderings) for log_prob in (list_mle, ours, validated)]
            for _ in range(arguments.repeats)
        ]
        forward, both = torch.tensor(times).amin(0).T * 1000
        print(
            f"| {size[0]:,} | {size[1]:,} | {both[0]:.2f} | {both[1]:.2f} "
            f"| {both[1] / both[0]:.2f} | {both[2] / both[0]:.2f} | {forward[1] / forward[0]:.2f} |"
        )


if __name__ == "__main__":
    main()
