/* VST 3's entry points, and the factory that describes the one plugin in this library. */
#include "parameters.h"
#include "system.h"
#include "vst3.h"

static const char VENDOR[] = "rtdecomp", CATEGORY[] = "Audio Module Class", SDK[] = "VST 3.7.0";

static const char *kinds(void) { return preset.is_instrument ? "Instrument|Synth" : "Fx"; }

static Result query(void *factory, const uint8_t id[16], void **object) {
    bool known = vst3_is_id(id, ID_UNKNOWN) || vst3_is_id(id, ID_FACTORY) || vst3_is_id(id, ID_FACTORY_2) ||
                 vst3_is_id(id, ID_FACTORY_3);
    *object = known ? factory : NULL;
    return known ? RESULT_OK : NO_INTERFACE;
}

/* The factory lives as long as the library. */
static uint32_t count_references(void *factory) { return 1; }

static Result describe(void *factory, FactoryInfo *info) {
    *info = (FactoryInfo){.flags = FACTORY_UNICODE};
    copy_text(info->vendor, sizeof info->vendor, VENDOR);
    return RESULT_OK;
}

static int32_t count_classes(void *factory) { return 1; }

static Result describe_class(void *factory, int32_t index, ClassInfo *info) {
    *info = (ClassInfo){.most_instances = MANY_INSTANCES};
    vst3_lay_out_id(preset.uid, info->id);
    copy_text(info->category, sizeof info->category, CATEGORY);
    copy_text(info->name, sizeof info->name, preset.name);
    return index == 0 ? RESULT_OK : INVALID_ARGUMENT;
}

static Result describe_class_2(void *factory, int32_t index, ClassInfo2 *info) {
    *info = (ClassInfo2){0};
    copy_text(info->kinds, sizeof info->kinds, kinds());
    copy_text(info->vendor, sizeof info->vendor, VENDOR);
    copy_text(info->version, sizeof info->version, preset.version);
    copy_text(info->sdk, sizeof info->sdk, SDK);
    return describe_class(factory, index, &info->first);
}

static Result describe_class_3(void *factory, int32_t index, ClassInfo3 *info) {
    *info = (ClassInfo3){.most_instances = MANY_INSTANCES};
    vst3_lay_out_id(preset.uid, info->id);
    copy_text(info->category, sizeof info->category, CATEGORY);
    copy_text(info->kinds, sizeof info->kinds, kinds());
    WIDEN(info->name, preset.name);
    WIDEN(info->vendor, VENDOR);
    WIDEN(info->version, preset.version);
    WIDEN(info->sdk, SDK);
    return index == 0 ? RESULT_OK : INVALID_ARGUMENT;
}

static Result create(void *factory, const uint8_t class_id[16], const uint8_t interface_id[16],
                     void **object) {
    *object = NULL;
    return vst3_is_id(class_id, preset.uid) ? vst3_create(interface_id, object) : NO_INTERFACE;
}

static Result set_host(void *factory, void *host) { return RESULT_OK; }

ENTRY_POINT void *GetPluginFactory(void) {
    static const FactoryTable table = {
        {query, count_references, count_references},
        describe, count_classes, describe_class, create, describe_class_2, describe_class_3, set_host,
    };
    static const FactoryTable *factory = &table;
    return &factory;
}

/* The SDK's loader refuses a library without these. */
#if defined _WIN32
ENTRY_POINT bool InitDll(void) { return true; }
ENTRY_POINT bool ExitDll(void) { return true; }
#elif defined __APPLE__
ENTRY_POINT bool bundleEntry(void *bundle) { return true; }
ENTRY_POINT bool bundleExit(void) { return true; }
#else
ENTRY_POINT bool ModuleEntry(void *library) { return true; }
ENTRY_POINT bool ModuleExit(void) { return true; }
#endif
