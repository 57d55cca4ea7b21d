/* A QEMU plugin that counts the guest's instructions, and prints the count whenever the guest calls getsid(2).
   Debian ships no header for plugins, so the few names that this needs are declared here. */

#include <inttypes.h>
#include <stdio.h>

enum { ADD_U64 = 0, AARCH64_GETSID = 156 };
typedef uint64_t word;

size_t qemu_plugin_tb_n_insns(const void *block);
void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int operation, void *counter, word amount);
void qemu_plugin_register_vcpu_tb_trans_cb(word id, void (*callback)(word, void *));
void qemu_plugin_register_vcpu_syscall_cb(word id, void (*callback)(word, unsigned, int64_t));

int qemu_plugin_version = 1;
static word count;

static void on_block(word id, void *block) {
    qemu_plugin_register_vcpu_tb_exec_inline(block, ADD_U64, &count, qemu_plugin_tb_n_insns(block));
}

static void on_call(word id, unsigned cpu, int64_t number) {
    if (number == AARCH64_GETSID) fprintf(stderr, "instructions %" PRIu64 "\n", count);
}

int qemu_plugin_install(word id, const void *info, int argc, char **argv) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_block);
    qemu_plugin_register_vcpu_syscall_cb(id, on_call);
    return 0;
}
